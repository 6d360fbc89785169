"""Samples in text: tables of numbers, and the output of pdv -t."""

import re
from pathlib import Path

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, simulate

from .. import fold_files
from ..conftest import SMALL, assert_recovers, real
from ..search_files import FREQS, TSAMP, bursts

WATERFALL = np.round(bursts(200, dm=50, times=[0.05]) * 800 + 900, 2)  # (time, channel)
BAND = {"freqs": (1500, 1200), "tsamp": TSAMP}
NAMES = ",".join(f"ch{channel}" for channel in range(32))


def lines(values=WATERFALL, separator=",", form="{:.2f}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in values)


def read(text, **options):
    Path("a").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load("a", **BAND | options)


def numbered(text):
    return "".join(f"{number},{line}\n" for number, line in enumerate(text.splitlines()))


SAVED_AS = {
    "spaces": lines(separator=" ", form="{:10.2f}"),
    "tabs": lines(separator="\t"),
    "commas and spaces": lines(separator=", "),
    "semicolons, decimal commas": lines(separator=";").replace(".", ","),
    "spaces, decimal commas": lines(separator=" ").replace(".", ","),
    "quoted thousands": lines(form='"{:,.2f}"'),
    "Fortran": lines(separator=" ", form="{:.6E}").replace("E", "D"),
    "typographic minus": lines().replace("-", "\u2212"),
    "comments": "# MJD 60000\n% 32 200\n\n" + lines().replace("\n", " # a sample\n"),
    "titles": f"A burst of 2023, 32 channels\n200 32\n{NAMES}\n{'-,' * 31}-\n{lines()}The end\n",
    "pandas": f",{','.join(map(str, range(32)))}\n{numbered(lines())}",
    "a column of text": lines().replace("\n", ",checked\n"),
    "Windows": ("sep=;\n" + lines(separator=";")).replace("\n", ";\r\n").encode("utf-16"),
    "old Macintosh": lines().replace("\n", "\r").encode("utf-8-sig"),
    "names in reverse": ",".join(NAMES.split(",")[::-1]) + "\n" + lines(WATERFALL[:, ::-1]),
    "a line for each channel": lines(WATERFALL.T),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_is_read_however_it_was_saved(form):
    np.testing.assert_allclose(read(SAVED_AS[form]).row(0), WATERFALL.T, atol=1e-6)


@pytest.mark.parametrize("mark", ",.")
def test_marks_of_thousands_are_told_from_decimal_marks(mark):
    text = lines(np.rint(WATERFALL), ";", "{:,.0f}").replace(",", mark)
    np.testing.assert_array_equal(read(text).row(0), np.rint(WATERFALL.T))


@pytest.mark.parametrize("missing", ["nan", "", "#N/A"])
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
    ],
    ids=["text", "ragged", "square", "a list"],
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
    obs = load(fold_files.pdv("a", FOLDED, marker=marker), **TURN)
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
    fold_files.pdv("a", simulate(dm=2.5, snr=300, **SMALL))  # as DM 32.5, dedispersed at 30
    with pytest.raises(MinentError, match="removed_dm="):
        measure("a", "entropy", **TURN)
    assert_recovers(measure("a", "entropy", removed_dm=30, **TURN)["entropy"], 32.5)
