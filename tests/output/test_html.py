"""--html: the page in a real headless browser, its size, and where it may be written."""

import contextlib
import errno
import io
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.figure import Figure
from PIL import Image

from psr_minent import MinentError, cli, measure, simulate
from psr_minent.io.user_data import report_output
from psr_minent.output.html import pictures
from psr_minent.output.html.content import failed_row
from psr_minent.output.html.page import HtmlPage
from psr_minent.output.html.results import ResultsTabulator

from ..conftest import SMALL
from ..series.epochs import fields, write_pair

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
ODD_SOURCE = "</script><img id=odd src=x.png>"
ODD_FILE = "\"'><b id=odd>&amp;$style <!--\u202e.ar"
ODD_SHOWN = ODD_FILE.replace("\u202e", r"\u202e")


def made(folder, prepare, *options):
    """The page of a run that has a failed file, and the JSON that the run printed."""
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.chdir(folder)
        assert cli.run([*options, *prepare(), "gone.ar", "--json", "--html", "page.html"]) == 1
    return folder / "page.html", json.loads(out.getvalue())


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    def prepare():
        simulate("b.ar", dm=100, header_dm=99, period=0.1, snr=200, mjd=58100.0, **SMALL)
        simulate("a.ar", dm=99, header_dm=99, period=0.1, snr=40, mjd=58000.0, **SMALL)
        simulate(ODD_FILE, snr=0, **SMALL)
        fits.setval(ODD_FILE, "SRC_NAME", value=ODD_SOURCE)
        return ["b.ar", "a.ar", ODD_FILE]

    return made(tmp_path_factory.mktemp("plain"), prepare, "-i", "entropy,snr")


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    def prepare():
        simulate("1.ar", **fields(1, snr=0))
        return [*write_pair(0), "1.ar", *write_pair(2, 30.01)]

    return made(tmp_path_factory.mktemp("series"), prepare, "series")


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not program:
        pytest.skip(f"no browser on PATH: looked for {', '.join(BROWSERS)}")
    api = pytest.importorskip("playwright.sync_api", reason="playwright drives the browser")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a page. It must ask for nothing but itself, and log no error or refused request."""
    tab, asked, problems, opened = browser.new_page(), [], [], []
    tab.on("request", lambda request: asked.append(request.url))
    tab.on("console", lambda message: problems.append(message.text))
    tab.on("pageerror", problems.append)

    def go(path):
        opened.append(path.as_uri())
        tab.goto(path.as_uri())
        return tab

    yield go
    tab.close()
    assert [url for url in asked if not url.startswith("data:")] == opened
    assert problems == []


def names(tab):
    return tab.locator("#table td.name").all_text_contents()


def figure_width(tab):
    return tab.locator("#viewer img").evaluate("img => img.decode().then(() => img.naturalWidth)")


def blocks(path, kind):
    found = re.findall(f'class="{kind}">(.*?)</script>', Path(path).read_text(encoding="utf-8"))
    return found if kind == "figure" else list(map(json.loads, found))


def test_the_table_sorts_filters_and_opens_figures(visit, plain):
    tab, results = visit(plain[0]), plain[1]["results"]
    assert names(tab) == ["b.ar", "a.ar", ODD_SHOWN, "gone.ar"]
    assert "gone.ar does not exist" in tab.inner_text("#table tbody tr:last-child")
    entropy = results[0]["indicators"]["entropy"]
    whole, part, last = re.search(r"(\d+)\.(\d+)\((\d+)\)", tab.inner_text("#table")).groups()
    assert float(f"{whole}.{part}") == round(entropy["dm"], len(part))
    assert int(last) == round(entropy["err_total"] * 10 ** len(part))
    # As text, 100 would come before 99. Rows with no DM stay last.
    for order in (["a.ar", "b.ar"], ["b.ar", "a.ar"]):
        tab.click("th:has-text('entropy')")
        assert names(tab) == [*order, ODD_SHOWN, "gone.ar"]
    for query, left in (("NOT exist", ["gone.ar"]), ("snr > 20 !b.ar", ["a.ar"]), ("zz", [])):
        tab.fill("#filter", query)
        assert names(tab) == left
    tab.fill("#filter", "")
    tab.click("#chips button:has-text('ok')")
    assert names(tab) == ["b.ar", "a.ar"]
    with tab.expect_download() as saved:
        tab.click("#save")
    assert Path(saved.value.path()).read_text() == "b.ar\na.ar\n"
    tab.click("#chips button:has-text('ok')")

    tab.click("td.name:text-is('a.ar')")
    first = tab.get_attribute("#viewer img", "src")
    assert figure_width(tab) >= 1200 and tab.inner_text("#viewer-place") == "2 of 4"
    tab.keyboard.press("ArrowRight")
    assert results[2]["indicators"]["entropy"]["reason"] in tab.inner_text("#viewer .reason")
    assert tab.get_attribute("#viewer img", "src") != first
    tab.keyboard.press("j")
    assert results[3]["error"] in tab.inner_text("#viewer .reason")
    tab.keyboard.press("Escape")
    assert not tab.is_visible("#viewer")
    tab.keyboard.press("k")
    tab.keyboard.press("Enter")
    assert tab.inner_text("#viewer-name") == ODD_SHOWN
    assert ODD_SOURCE in tab.inner_text("#viewer-labels")
    tab.keyboard.press("Escape")

    tab.click("#tabs button:text('Pulsars')")
    assert ODD_SOURCE in tab.locator(".card h2").all_text_contents()
    assert tab.locator("#odd").count() == 0
    lines = [line.split("\t") for line in tab.locator(".wide tbody tr").all_inner_texts()]
    assert [[cell.strip() for cell in line[:2]] for line in lines] == [
        ["entropy", "2 of 2"],
        ["snr", "2 of 2"],
    ]
    assert tab.locator(".point").count() == 4
    tab.uncheck(".wide label:has-text('snr') input")
    assert tab.locator(".point").count() == 2


def test_the_series_is_drawn_and_opens_its_epochs(visit, series):
    tab, [found] = visit(series[0]), series[1]["series"]
    assert names(tab) == ["0a.ar + 0b.ar", "1.ar", "2a.ar + 2b.ar", "gone.ar"]
    assert tab.locator(".point").count() == 3 and "zero point" in tab.inner_text(".legend")
    early, late = (tab.locator(f".point[data-row='{n}'] .target") for n in (0, 2))
    assert early.bounding_box()["x"] < late.bounding_box()["x"]
    assert early.bounding_box()["y"] > late.bounding_box()["y"]
    late.click()
    shown = re.search(r"DM (\S+) ± (\S+),", tab.inner_text("#viewer pre"))
    epoch = found["epochs"][2]
    assert float(shown[1]) == pytest.approx(epoch["dm_bary"], abs=0.05 * epoch["err"])
    assert float(shown[2]) == pytest.approx(epoch["err"], rel=0.05) and figure_width(tab) >= 900
    tab.click("#previous")
    assert found["epochs"][1]["reason"] in tab.inner_text("#viewer .reason")


def test_text_from_files_is_never_markup(plain):
    text = plain[0].read_text(encoding="utf-8")
    assert "<img id" not in text and "<b id" not in text and "<!--" not in text
    assert blocks(plain[0], "row")[2]["files"] == [ODD_SHOWN]
    assert blocks(plain[0], "overview")[0]["cards"][1]["name"] == ODD_SOURCE


def test_a_pulsars_mean_is_weighted_and_barycentric(plain):
    good = plain[1]["results"][:2]
    [entropy, _] = blocks(plain[0], "overview")[0]["cards"][0]["kinds"]
    dms = [one["indicators"]["entropy"]["dm"] / one["doppler"] for one in good]
    weights = [one["indicators"]["entropy"]["err_total"] ** -2 for one in good]
    assert entropy["dm"] == pytest.approx(np.average(dms, weights=weights), abs=1e-9)


def test_200_of_the_largest_figures_are_under_30_mb(archive):
    figure = Figure(figsize=(8, 6))
    figure.figimage(np.random.default_rng(0).normal(size=(600, 800)), cmap="magma")
    png = pictures.render_png(figure)
    assert len(png) <= pictures.MAX_PNG_BYTES and Image.open(io.BytesIO(png)).width >= 400
    result, results = measure(archive), ResultsTabulator(["entropy", "snr", "phase", "svd"])
    with contextlib.closing(HtmlPage(report_output("page.html"), False)) as page:
        for _ in range(200):
            page.add(results.row([result.file], result), png.ljust(pictures.MAX_PNG_BYTES))
        page.write(results.overview())
    assert 200 * pictures.MAX_PNG_BYTES < os.path.getsize("page.html") < 30e6


def test_a_cluster_draws_the_same_figure(run, series, monkeypatch):
    distributed = pytest.importorskip("distributed")
    page = Path("page.html").absolute()
    monkeypatch.chdir(series[0].parent)
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **where
    ) as cluster:
        run("series", "1.ar", "--html", page, "--scheduler", cluster.scheduler_address)
    assert blocks(page, "figure") == [blocks(series[0], "figure")[1]] != [""]


@pytest.mark.parametrize("command", [[], ["series"]])
@pytest.mark.parametrize(
    ("options", "words", "status"),
    [
        (["--html", "a.ar", "--overwrite"], "would replace the input", 2),
        (["--html", "link.html", "--overwrite"], "would replace the input", 2),
        (["--html", "list.html", "-M", "list.html", "--overwrite"], "would replace the input", 2),
        (["--html", "b.ar", "--overwrite"], "holds an observation", 2),
        (["--html", "list.html"], "pass --overwrite", 2),
        (["--html", "out.png", "--plot", "out.png"], "different names", 2),
        (["--html", "out/"], "not a file's name", 1),
        (["--html", "."], "not a regular file", 1),
        (["--html", "b.ar/page.html"], "cannot be written", 1),
    ],
)
def test_a_bad_name_is_refused_before_any_work(run, command, options, words, status):
    for name in ("a.ar", "list.html"):
        Path(name).write_text("b.ar\n")
    Path("b.ar").write_bytes(bytes(100))
    os.symlink("a.ar", "link.html")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run(*command, "a.ar", *options).assert_one_line(words, status=status)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_page_does_not_take_the_place_of_an_updated_archive(run):
    run("a.ar", "-e", "html", "--html", "a.html").assert_one_line("written twice", status=2)


def test_a_page_is_replaced_whole_or_not_at_all(run, monkeypatch):
    Path("page.html").write_text("someone's page")
    run("first.ar", "--html", "page.html", "--overwrite")
    run("second.ar", "--html", "page.html")
    assert [row["files"] for row in blocks("page.html", "row")] == [["second.ar"]]
    before = Path("page.html").read_bytes()

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(shutil, "copyfileobj", full)
    with contextlib.closing(HtmlPage(report_output("page.html"), False)) as page:
        page.add(failed_row("third.ar", "is missing"))
        with pytest.raises(MinentError, match=r"page\.html cannot be written.*free some space"):
            page.write(ResultsTabulator(["entropy"]).overview())
    assert Path("page.html").read_bytes() == before and os.listdir() == ["page.html"]


def test_a_failed_write_and_every_message_are_on_the_page(run, visit):
    simulate("a.ar", dm=0.1, header_dm=0, snr=300, **SMALL)
    simulate("b.ar", **SMALL)
    Path("other.par").write_text("PSRJ J1713+0747\nF0 218\nDM 16\n")
    ran = run("a.ar", "b.ar", "gone.ar", "-m", "--par", "other.par", "--html", "page.html")
    said = re.findall(r"^(?:psr-minent|warning): (.*)", ran.err, re.M)
    assert ran.status == 1 and len(said) == 4
    tab = visit(Path("page.html").absolute())
    assert sorted(tab.locator("#messages p").all_inner_texts()) == sorted(said)
    assert tab.locator("#table .status .label").all_inner_texts() == [
        "write failed",
        "ok",
        "failed",
    ]
    assert tab.locator("#table .status .good").count() == 1


def test_a_series_page_has_every_message(run):
    simulate("a.ar", **fields(0))
    Path("other.par").write_text("PSRJ J1713+0747\nF0 218\nDM 16\n")
    ran = run("series", "a.ar", "--tim", "a.tim", "--par", "other.par", "--html", "page.html")
    [overview] = blocks("page.html", "overview")
    assert overview["errors"] == re.findall(r"^psr-minent: (.*)", ran.err, re.M) != []
    assert overview["warnings"] == re.findall(r"^warning: (.*)", ran.err, re.M) != []
