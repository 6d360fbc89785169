"""Samples in text: tables of numbers, and the output of pdv -t."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, simulate

from .. import fits_edits, fold_files
from ..conftest import SMALL, assert_recovers, needs_psrchive, real
from ..search_files import FREQS, TSAMP, bursts

WATERFALL = np.round(bursts(200, dm=50, times=[0.05]) * 800 + 900, 2)  # (time, channel)
BAND = {"freqs": (1500, 1200), "tsamp": TSAMP}
NAMES = ",".join(f"ch{channel}" for channel in range(32))


def lines(values=WATERFALL, separator=",", form="{:.2f}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in values)


def read(text, **options):
    Path("a").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load("a", **BAND | options)


def numbered(text, start="{},"):
    return "".join(
        f"{start.format(number)}{line}\n" for number, line in enumerate(text.splitlines())
    )


SAVED_AS = {
    "spaces": lines(separator=" ", form="{:10.2f}"),
    "tabs": lines(separator="\t"),
    "commas and spaces": lines(separator=", "),
    "semicolons, decimal commas": lines(separator=";").replace(".", ","),
    "spaces, decimal commas": lines(separator=" ").replace(".", ","),
    "quoted decimal commas": lines(form='"{:.2f}"').replace(".", ","),
    "Fortran": lines(separator=" ", form="{:.6E}").replace("E", "D"),
    "comments": "# MJD 60000\n% 32 200\n\n" + lines().replace("\n", " # a sample\n"),
    "titles": f"A burst of 2023, 32 channels\n200 32\n{NAMES}\n{'-,' * 31}-\n{lines()}The end\n",
    "pandas": f",{','.join(map(str, range(32)))}\n{numbered(lines())}",
    "a column of text": lines().replace("\n", ",checked\n"),
    "Windows": ("sep=;\n" + lines(separator=";")).replace("\n", ";\r\n").encode("utf-8-sig"),
    "a title in Latin-1": ("Nançay, 5 µs\n" + lines()).encode("latin-1"),
    "old Macintosh": lines().replace("\n", "\r").encode("utf-8-sig"),
    "names in reverse": ",".join(NAMES.split(",")[::-1]) + "\n" + lines(WATERFALL[:, ::-1]),
    "a line for each channel": lines(WATERFALL.T),
    "an index with no name": f"{NAMES}\n{numbered(lines())}",
    "a name with a space": f"Time (s),{NAMES}\n{numbered(lines())}".replace(",", " "),
    "text with no name": f"{NAMES}\n" + lines().replace("\n", ",checked\n"),
    "a remark in a name": NAMES.replace("ch0", "ch0 (rfi)") + "\n" + lines(),
    "frequencies as names": lines([FREQS], form="f_{:g}").replace(".", "p") + lines(),
    "names in a comment": f"# beam,{NAMES}\n{numbered(lines(), '3,')}",
    "a line put out of use": "# nan," + lines(WATERFALL[:1, 1:]) + lines(),
    "a rounded MJD": numbered(lines(), "60000.3,{},"),
    "named lines": numbered(lines(WATERFALL.T), "ch{},") + "mean," + lines([WATERFALL.mean(1)]),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_is_read_however_it_was_saved(form):
    np.testing.assert_allclose(read(SAVED_AS[form]).row(0), WATERFALL.T, atol=1e-6)


def test_an_odd_name_among_the_channels_is_refused():
    with pytest.raises(MinentError, match="numbers 31 columns in its heading, but has 32"):
        read(NAMES.replace("ch7,", "mean,") + "\n" + lines())


@pytest.mark.parametrize("mark", ",.")
def test_marks_of_thousands_are_not_taken_for_decimal_marks(mark):
    text = lines(np.rint(WATERFALL), ";", "{:,.0f}").replace(",", mark)
    with pytest.raises(MinentError, match="group thousands"):
        read(text)


TIMES = np.arange(len(WATERFALL)) * TSAMP


@pytest.mark.parametrize(
    "labels",
    [
        {"time": TIMES},
        {"time": TIMES, "mjd": np.round(60000 + TIMES / 86400, 7)},
        {"time": TIMES + (TIMES > 0.1), "beam": 3, "snr": WATERFALL.mean(axis=1)},
    ],
    ids=["times", "rounded MJDs", "any numbers"],
)
@pytest.mark.parametrize("columns", ["ch{}", "frequencies", None])
@pytest.mark.parametrize("side", ["left", "right"])
def test_the_labels_that_pandas_writes_are_never_channels(labels, columns, side):
    pandas = pytest.importorskip("pandas")
    names = FREQS.round(2) if columns == "frequencies" else [f"ch{n}" for n in range(32)]
    frame = pandas.DataFrame(WATERFALL, columns=names)
    for name, values in labels.items():
        if columns or name in ("time", "mjd"):  # With no heading, only their order shows labels.
            frame.insert(0 if side == "left" else frame.shape[1], name, values)
    obs = read(frame.to_csv(header=columns is not None))
    np.testing.assert_allclose(obs.row(0), WATERFALL.T, atol=1e-6)


def test_a_steep_bandpass_is_not_taken_for_labels():
    steep = WATERFALL + 1e5 * np.arange(32)
    assert read(lines(steep)).shape[1:] == (32, len(WATERFALL) - 2)


@pytest.mark.parametrize("missing", ["nan", "", "#N/A", "#DIV/0!"])
def test_a_flagged_channel_keeps_its_place(missing):
    flagged = np.where(np.arange(32) == 5, np.nan, WATERFALL)
    for values in (flagged, flagged.T):
        obs = read(lines(values).replace("nan", missing))
        np.testing.assert_allclose(obs.row(0), flagged.T, atol=1e-6)


def test_a_column_of_text_among_the_numbers_is_a_flagged_channel():
    flagged = np.where(np.arange(32) == 5, np.nan, WATERFALL)
    obs = read(lines(flagged).replace("nan", "masked"))
    np.testing.assert_allclose(obs.row(0), flagged.T, atol=1e-6)


def test_empty_cells_at_the_edge_get_a_warning():
    obs = read(lines(WATERFALL.T) + "," * 199 + "\n")
    assert obs.shape == (1, 32, 200) and "write nan" in obs.header.warnings[0]


def test_frequencies_above_the_columns_outrank_the_order_of_freqs():
    obs = read(lines([FREQS]) + lines(WATERFALL[:20]), freqs=(1200, 1500))
    assert obs.shape == (1, 32, 20) and obs.freqs[0] == pytest.approx(FREQS, abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines(WATERFALL[:9]) + "oops," + lines(WATERFALL[9:]), "'oops' on line 10"),
        (lines(WATERFALL[:9]) + lines(WATERFALL[9:10, :30]) + lines(), "30 values on line 10"),
        (lines(WATERFALL[:32]), "give axes="),
        (lines([(c, t, x) for (c, t), x in np.ndenumerate(WATERFALL.T)]), "one sample on each"),
        (lines(np.c_[TIMES, WATERFALL[:, 0]], " ", "{:.4f}"), "one profile"),
        (lines(WATERFALL[:, :1]), "one profile"),
        (lines(WATERFALL[:, 1:]).replace("\n", ',"1,234.50"\n'), "thousands separators"),
        (re.sub(r"-([\d.]+)", r"(\1)", lines(WATERFALL - 900)), "brackets"),
        (lines(WATERFALL - 900).replace("-", "\u2212"), "typographic"),
        (lines().encode("utf-16"), "UTF-16"),
    ],
    ids=[
        "text",
        "ragged",
        "square",
        "a list",
        *["profile", "column", "1,234", "(1)", "minus", "UTF-16"],
    ],
)
def test_a_doubtful_table_is_refused(text, words):
    with pytest.raises(MinentError, match=words):
        read(text)


def test_an_unknown_format_is_not_sent_to_pam(run):
    Path("a").write_bytes(bytes(range(256)) * 9)
    ran = run("a")
    ran.assert_one_line("known format", "table of numbers")
    assert "pam" not in ran.err


def test_a_real_table_gives_the_dm_of_its_array():
    band = {"freqs": (169.915, 199.995), "tsamp": 0.5}
    dms = [measure(real(f"slow/GPM_1343223384.{x}"), "entropy", **band).dm for x in ("csv", "npy")]
    assert dms[0] == pytest.approx(dms[1], abs=0.01)


FOLDED = simulate(nrow=2, source="J1234+56", **SMALL)
TURN = {"folded": True, "period": 0.1}


@pytest.mark.parametrize("marker", ["", "# "])
def test_pdv_text_with_a_header_for_each_profile(marker):
    obs = load(fold_files.pdv("a", FOLDED, marker=marker), removed_dm=0, **TURN)
    np.testing.assert_allclose(obs.data, FOLDED.data, rtol=1e-5)
    assert (obs.source, round(obs.mjd)) == ("J1234+56", 60000)
    assert obs.freqs == pytest.approx(FOLDED.freqs)
    assert_recovers(measure(obs, "entropy")["entropy"], 30)


def test_pdv_text_names_what_it_lacks(run):
    path = Path(fold_files.pdv("a", FOLDED, headers=False))
    run("a").assert_one_line("--freqs", "--folded --period")
    path.write_text(path.read_text().partition("\n")[2])  # as after tail
    assert load("a", freqs=(1212.5, 1587.5), **TURN).shape == FOLDED.shape


def test_pdv_text_with_a_column_of_frequencies():
    freqs = np.broadcast_to(FOLDED.freqs[..., None], FOLDED.shape)
    path = Path(fold_files.pdv("a", FOLDED, False, np.array([freqs, FOLDED.data])))
    path.write_text(path.read_text().replace("Npol: 2", "Npol: 1"))
    obs = load(path, **TURN)
    assert obs.freqs == pytest.approx(FOLDED.freqs)
    np.testing.assert_allclose(obs.data, FOLDED.data, rtol=1e-5)


def test_pdv_text_with_a_zapped_channel_or_cut_short():
    path = Path(fold_files.pdv("a", FOLDED, headers=False))
    text = path.read_text()
    path.write_text(re.sub(r"(\n1 3 .*)+", "\nsubint=1 chan=3 zapped", text))
    assert np.argwhere(load("a", freqs=(1212.5, 1587.5), **TURN).weights == 0).tolist() == [[1, 3]]
    path.write_text(text[: text.index("\n1 3 9 ")])
    with pytest.raises(MinentError, match="truncated"):
        load("a", freqs=(1212.5, 1587.5), **TURN)


@pytest.mark.parametrize(("noise", "summed"), [((1, 1, 0.71, 0.71), 2), ((1, 1, 1, 1), 1)])
def test_pdvs_polarisations_are_told_by_their_noise(noise, summed):
    products = np.random.default_rng(0).normal(size=(2, 16, 64, 4)) * noise
    products = np.moveaxis(products, -1, 0)
    obs = load(fold_files.pdv("a", FOLDED, products=products), **TURN)
    np.testing.assert_allclose(obs.data, products[:summed].sum(axis=0), atol=1e-4)


def test_pdv_text_that_may_be_dedispersed_needs_its_dm():
    fold_files.pdv("a", simulate(dm=25, snr=300, **SMALL))  # as DM 55, dedispersed at 30
    with pytest.raises(MinentError, match="removed_dm="):
        measure("a", "entropy", **TURN)
    assert_recovers(measure("a", "entropy", removed_dm=30, **TURN)["entropy"], 55)


@needs_psrchive
@pytest.mark.parametrize("flags", ["-A", "-A -Z", "-A -z -K", "-t -G -Z", "-t -G -l", "-A -w"])
def test_the_real_pdvs_text_of_four_polarisations_with_channel_0_zapped(archive, flags):
    cube = fits_edits.samples(archive) + np.random.default_rng(0).normal(size=(2, 4, 16, 64))
    cube[:, 1:] -= fits_edits.samples(archive)
    cube[:, :, 0] = 0
    with fits_edits.editing(archive) as hdus:
        fits_edits.set_samples(hdus, cube, "IQUV")
        hdus["SUBINT"].data["DAT_WTS"][:, 0] = 0
    Path("a").write_bytes(subprocess.check_output(["pdv", *flags.split(), archive]))
    result = measure("a", "entropy", removed_dm=0, products="IQUV", **TURN)
    assert result.dm == pytest.approx(measure(archive, "entropy").dm, abs=0.2 * result.err)


def test_a_table_over_the_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr("psr_minent.io.text_arrays.MAX_TEXT_CELLS", 1000)
    monkeypatch.delattr("psr_minent.io.text_arrays.read_table")
    for separator in " ,;":
        with pytest.raises(MinentError, match="cells, over the limit"):
            read(lines(separator=separator))
