"""The phases that -E and -P fold with, against PINT's and tempo2's."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from compare import folding, pint_offline
from psr_minent import MinentError, Observation, load
from psr_minent.folding.plan import plan_folding
from psr_minent.observation import Header
from psr_minent.options import Options

from ..conftest import public, real

needs_pint = pytest.mark.skipif(not pint_offline.is_installed(), reason="PINT is missing")

LONE = "PSRJ J1200-3000\nRAJ 12:00:00\nDECJ -30:00:00\nF0 400.1\nF1 -1e-13\nPEPOCH 55000\nDM 300\n"
TDB = LONE + "UNITS TDB\n"
ELLIPSE = "PB 0.2\nA1 2.2\nT0 55000.05\nECC 0.6\nOM 70\n"
CIRCLE = "A1 0.8\nTASC 55000.02\nEPS1 2e-5\nEPS2 -3e-5\n"
MODELS = {
    "ecliptic": TDB.replace("RAJ 12:00:00\nDECJ -30:00:00", "ELONG 200\nELAT -5\nPMELONG 9000"),
    "TCB": LONE + "UNITS TCB\nBINARY ELL1\nPB 0.08\n" + CIRCLE,
    "BT": TDB + "BINARY BT\nGAMMA 0.001\nOMDOT 1\nPBDOT -2.4\n" + ELLIPSE.replace("0.2", "2"),
    "DD": TDB + "BINARY DD\nOMDOT 9\nGAMMA 0.004\nM2 1.3\nSINI 0.9\nXDOT 2e-12\n" + ELLIPSE,
    "DDS": TDB + "BINARY DDS\nM2 1.3\nSHAPMAX 5\n" + ELLIPSE,
    "DDGR": TDB + "BINARY DDGR\nMTOT 2.7\nM2 1.4\n" + ELLIPSE.replace("A1 2.2", "A1 1.9"),
    "ELL1H": TDB + "BINARY ELL1H\nPB 0.1\nH3 5e-7\nSTIGMA 0.7\n" + CIRCLE,
    "FB": TDB + "BINARY ELL1\nFB0 1.3e-4\nFB1 2e-18\nFB2 1e-26\n" + CIRCLE,
    "glitch": TDB + "GLEP_1 58000\nGLF0_1 1e-4\nGLF1_1 -1e-12\nGLF0D_1 1e-4\nGLTD_1 900\n",
    "waves": TDB + "WAVEEPOCH 58000\nWAVE_OM 0.1\nWAVE1 1.5 -2\nWAVE2 0.5 1\n",
}


def ten_minutes(mjd=59000.3, freqs=(1300, 1400), telescope="parkes", **facts):
    header = Header(telescope=telescope, barycentric=facts.pop("barycentric", False))
    return Observation(np.zeros((2, 600)), freqs, 1.0, mjd=mjd, header=header, **facts)


def plan(text, obs=None):
    Path("a.par").write_text(text)
    return plan_folding(obs or ten_minutes(), Options(ephemeris="a.par"))


@needs_pint
@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_model_follows_pint(name):
    Path("a.par").write_text(MODELS[name])
    assert np.ptp(folding.phase_difference(Path("a.par"), 58800.37)[1]) < 0.002


@needs_pint
def test_real_ephemerides_follow_pint():
    pars = sorted(public("par").glob("*.par"))
    assert len(pars) >= 8
    for par in pars:
        assert np.ptp(folding.phase_difference(par, 58822.1)[1]) < 0.002, par


@pytest.mark.parametrize("name", ["J0437-4715_MeerKAT_L.ar", "J1757-1854_MeerKAT_S.ar"])
def test_an_archives_ephemeris_and_its_tempo2_predictor_agree(name):
    path = real(f"fold/{name}")
    with fits.open(path) as tables:
        Path("a.dat").write_text("\n".join(tables["T2PREDICT"].data["PREDICT"]))
        text = "\n".join(tables["PSRPARAM"].data["PARAM"])
    archive = load(path, backend="builtin")
    obs = ten_minutes(archive.mjd, archive.freqs[0, [0, -1]], "meerkat")
    ours, theirs = plan(text, obs), plan_folding(obs, Options(predictor="a.dat"))
    assert np.ptp(ours.rotations[0].turns - theirs.rotations[0].turns) < 1e-3
    assert theirs.dm == pytest.approx(ours.dm, rel=1e-3) and not ours.notes + theirs.notes


def test_a_period_and_its_derivative_are_a_spin():
    by_period = TDB.replace("F0 400.1\nF1 -1e-13", "P0 0.0025\nP1 2e-17")
    by_spin = TDB.replace("F0 400.1\nF1 -1e-13", "F0 400\nF1 -3.2e-12")
    turns = [plan(text).rotations[0].turns for text in (by_period, by_spin)]
    np.testing.assert_allclose(*turns, rtol=0, atol=1e-6)


def test_barycentred_data_are_not_corrected_again():
    found = plan(TDB.replace("F1 -1e-13\n", ""), ten_minutes(barycentric=True))
    assert found.rotations[0].period == pytest.approx(1 / 400.1, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "telescope", "note"),
    [
        (TDB + "SIFUNC 2\nIFUNC1 58000 0.1\n", "parkes", "IFUNC1"),
        (TDB + "BINARY BT1P\n" + ELLIPSE + "PB_2 900\nA1_2 40\n", "parkes", "further companions"),
        (LONE + "BINARY BT\n" + ELLIPSE, "parkes", "no UNITS line"),
        (TDB.replace("RAJ 12:00:00\n", ""), "parkes", "no position"),
        (TDB, "a dish", "the Earth's rotation"),
    ],
)
def test_a_term_that_is_not_applied_gets_a_note(text, telescope, note):
    assert note in " ".join(plan(text, ten_minutes(telescope=telescope)).notes)
    assert not plan(TDB + "WXSIN_0001 0\nDMX_0001 0.1\nFD1 1e-5\n").notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TDB.replace("F0 400.1\n", ""), "no spin"),
        (TDB.replace("PEPOCH 55000\n", ""), "no epoch"),
        (TDB.replace("F1 -1e-13", "F1 -1e-3"), "no positive spin frequency"),
        (TDB + "BINARY DD\nPB 1\n", "incomplete orbit"),
        (TDB + "BINARY DD\n" + ELLIPSE.replace("0.6", "1.2"), "eccentricity"),
        (LONE + "UNITS UTC\n", "UNITS"),
    ],
)
def test_an_ephemeris_that_cannot_fold_is_refused(text, cause):
    with pytest.raises(MinentError, match=rf"a\.par .*{cause}.*; "):
        plan(text)


@pytest.mark.parametrize(
    ("source", "position", "named"),
    [
        ("J1200-3000", None, "J1200-3000"),
        ("B1157-29", None, "B1157-29"),
        ("field_17", (181, -30), "J1200-3000"),
        ("field_17", (20, 30), None),
        ("J0437-4715", None, None),
    ],
)
def test_the_ephemeris_has_to_be_of_that_pulsar(source, position, named):
    obs = ten_minutes(source=source, position=position)
    if named:
        assert plan(TDB, obs).source == named
    else:
        with pytest.raises(MinentError, match=r"a\.par is for J1200-3000"):
            plan(TDB, obs)


def test_another_pulsar_of_the_same_cluster_is_folded_with_a_note():
    found = plan(TDB.replace("J1200-3000", "J1200-3000ad"), ten_minutes(source="J1200-3000A"))
    assert found.source == "J1200-3000ad" and "header names J1200-3000A" in found.notes[0]
