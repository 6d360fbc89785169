"""What a notebook needs of a result: its repr, a table, a figure, masks and templates."""

import csv
import io
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from psr_minent import MinentError, Observation, Result, load, measure, plot, simulate, to_table
from psr_minent.output.table import table as as_text
from psr_minent.result import Estimate

from ..conftest import SMALL, assert_recovers


@pytest.fixture(scope="module")
def result():
    return measure(simulate(dm=30, nrow=3, snr=200, **SMALL), "entropy,svd", per_pulse=True)


@pytest.fixture
def without_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_a_result_is_like_a_mapping(result):
    assert "svd" in result and "phase" not in result
    assert list(result) == ["entropy", "svd"]
    assert result.err_sys == result["entropy"].err_sys > 0


def test_the_repr_is_a_few_lines_however_many_pulses(result):
    text = repr(replace(result, pulses=result.pulses * 300))
    assert len(text.splitlines()) == 4 and len(text) < 300
    assert "900 pulses" in text and f"{result.dm:.2f}"[:-1] in text
    assert len(repr(result.pulses[0])) < 60


def test_the_total_error_is_the_first_that_is_shown(result):
    estimates = {"entropy": Estimate(30.0, err=0.3, status="ok", err_sys=0.4)}
    pulse = replace(result.pulses[0], indicators=estimates)
    shown = replace(result, indicators=estimates, pulses=(pulse,))
    for text in (repr(shown), as_text(shown), re.sub("<.*?>", " ", shown._repr_html_())):
        assert re.search(r"DM +err_total +err +err_sys", text)
        assert re.search(r"30.00 +0.50 +0.30 +0.40", text)
    for text in (repr(estimates["entropy"]), repr(pulse), as_text(shown).splitlines()[-1]):
        assert "30.00 ± 0.50" in text


def test_the_repr_and_the_html_give_the_reason_and_only_show_a_headers_text():
    declined = replace(measure(simulate(snr=0, **SMALL), "entropy"), source="<script>\x1b")
    assert declined.reason in repr(declined) and "\x1b" not in repr(declined)
    page = declined._repr_html_()
    assert "<table>" in page and "no_detection" in page and "noise reaches" in page
    assert "<script>" not in page and "&lt;script&gt;" in page


def test_the_table_holds_what_the_csv_does(run, archive):
    simulate("noise.ar", snr=0, nrow=2, **SMALL)
    rows = list(csv.DictReader(io.StringIO(run(archive, "noise.ar", "--csv", "--per-pulse").out)))
    table = to_table(measure(name, per_pulse=True) for name in (archive, "noise.ar"))
    assert table.colnames == list(rows[0]) and len(table) == len(rows) == 24
    for ours, printed in zip(table, rows):
        shown = {key: "" if ours[key] is np.ma.masked else str(ours[key]) for key in printed}
        assert shown == printed
    assert table["dm"].unit == "pc / cm3" and table["pulse"].dtype.kind == "i"
    table.write("dms.fits")
    assert len(to_table(measure(archive))) == 4 and to_table([]).colnames == table.colnames
    with pytest.raises(MinentError, match="from_dict"):
        to_table(run(archive, "--json").results)


def test_a_figure_with_no_path_is_pyplots(result, without_windows):
    figure = plot(result)
    assert pyplot.gcf() is figure
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_pyplot_does_not_hoard_figures(result, without_windows):
    small = Result.from_dict(replace(result, pulses=()).to_dict())
    users_own = pyplot.figure()
    with pyplot.rc_context({"figure.max_open_warning": 3}):
        figures = [plot(small) for _ in range(5)]
    assert len(pyplot.get_fignums()) == 3 and pyplot.fignum_exists(users_own.number)
    figures[0].savefig("first.png")


def test_a_figure_that_is_only_saved_does_not_need_pyplot(archive):
    code = (
        "import sys; from psr_minent import measure, plot\n"
        "plot(measure('a.ar', 'entropy'), 'a.png'); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_plot_draws_in_the_figure_that_it_is_given(result):
    figure = Figure(figsize=(11, 7))
    assert plot(result, figure=figure) is figure
    panels = len(figure.axes)
    assert plot(result, figure) is figure and len(figure.axes) == panels > 5
    assert tuple(figure.get_size_inches()) == (11, 7)

    page = Figure()
    for half in page.subfigures(2):
        assert plot(result, figure=half) is page
    assert len(page.axes) == 2 * panels
    with pytest.raises(MinentError, match="Figure"):
        plot(result, figure=page.axes[0])


def test_a_mask_zaps_what_its_indices_do():
    obs = simulate(nrow=2, **SMALL)
    mask = np.isin(np.arange(16), [0, 1, 9])
    expected = measure(obs, "entropy", zap="0-1,9").dm
    assert expected != measure(obs, "entropy").dm
    for zap in (mask, mask.tolist(), np.flatnonzero(mask), [mask, mask], iter([0, 1, 9])):
        assert measure(obs, "entropy", zap=zap).dm == expected
    with pytest.raises(MinentError, match=r"16 channels.*\(15,\)"):
        measure(obs, "entropy", zap=mask[1:])


def test_a_mask_can_zap_single_profiles():
    obs = simulate(nrow=2, **SMALL)
    mask = np.zeros((2, 16), bool)
    mask[1, :8] = True
    weighted = replace(obs, weights=~mask)
    assert measure(obs, "entropy", zap=mask).dm == measure(weighted, "entropy").dm


def test_a_template_may_be_an_observation_or_an_array():
    shape = {**SMALL, "shape": "double", "dm": 30}
    simulate("bright.ar", snr=3000, seed=1, **shape)
    bright, obs = load("bright.ar"), simulate(snr=100, **shape)
    from_file = measure(obs, "template", template="bright.ar")
    assert measure(obs, "template", template=bright).dm == from_file.dm

    aligned = np.asarray(simulate(snr=3000, seed=1, **shape | {"dm": 0}).data)[0]
    lone = Observation(bright.profile()[None], [1400], period=0.1)
    for template in (bright.profile(), bright.profile().tolist(), lone, aligned):
        found = measure(obs, "template", template=template)["template"]
        assert_recovers(found, 30)
        assert found.err == pytest.approx(from_file.err, rel=0.2)


@pytest.mark.parametrize(
    ("template", "words"),
    [(np.ones((5, 64)), "16 channels"), (np.zeros(64), "no profile"), ({}, "dict")],
)
def test_a_bad_template_is_refused(template, words):
    with pytest.raises(MinentError, match=words):
        measure(simulate(**SMALL), "template", template=template)


def test_a_result_survives_pickling(result):
    assert pickle.loads(pickle.dumps(result)) == result
