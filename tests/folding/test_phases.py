"""The phases that -E and -P fold with, against PINT's and tempo2's."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

from compare import folding, pint_offline
from psr_minent import MinentError, Observation, load
from psr_minent.folding.plan import plan_folding
from psr_minent.observation import Header
from psr_minent.options import Options

from ..conftest import needs_psrchive, public, real
from ..timing import tempo2, tempo2_columns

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
        assert "leaves out" not in " ".join(
            plan_folding(ten_minutes(), Options(ephemeris=par)).notes
        )


YOUNG = TDB.replace("F0 400.1\nF1 -1e-13", "F0 29.7\nF1 -3.7e-10")
TEMPO2_MODELS = {
    "T2": LONE + "EPHVER 5\nBINARY T2\nOMDOT 9\nGAMMA 0.004\n" + ELLIPSE,
    "DDGR": MODELS["DDGR"],
    "glitch": MODELS["glitch"],
    "BRAKE": YOUNG + "BRAKE 2.5\n",
    "WAVE_FREQ": TDB + "WAVEEPOCH 56100\nWAVE_FREQ 1.16\nWAVE1 3 -2\nWAVE2 1 4\n",
    "EPHVER 2 with TCB": LONE + "EPHVER 2\nUNITS TCB\n",
    "F for F0": TDB.replace("F0", "F"),
}


def drift_in_tempo2(rotation, site="pks", mjd=59000.3):
    """The range in turns of tempo2's residuals by a.par, for pulses that follow our `rotation`."""
    seconds = np.interp(
        np.linspace(1, rotation.turns[-1] - 1, 12).round(), rotation.turns, rotation.times
    )
    start = Decimal(mjd) - Decimal(300) / 86400
    lines = [f"toa 1400 {start + Decimal(second) / 86400:.17f} 1 {site}" for second in seconds]
    Path("a.tim").write_text("\n".join(["FORMAT 1", *lines, ""]))
    [residuals] = tempo2_columns("a.par", "a.tim", "pre_phase").astype(float)
    return np.ptp(np.unwrap(residuals, period=1))


@needs_psrchive
@pytest.mark.parametrize("name", TEMPO2_MODELS)
def test_each_kind_of_model_follows_tempo2(name):
    found = plan(TEMPO2_MODELS[name])
    assert drift_in_tempo2(found.rotations[0]) < 0.002
    assert "leaves out" not in " ".join(found.notes)


def test_a_catalogues_ddgr_orbit_with_no_total_mass_is_a_dd_orbit():
    terms = "OMDOT 3.03\nGAMMA 0.0046\nM2 1.46\n" + ELLIPSE
    ddgr, dd = (plan(f"{TDB}BINARY {name}\n{terms}") for name in ("DDGR", "DD"))
    assert np.array_equal(ddgr.rotations[0].turns, dd.rotations[0].turns) and not ddgr.notes


@needs_psrchive
@pytest.mark.parametrize(
    ("site", "name", "option"),
    [
        ("meerkat", "J1200-3000", "-polyco"),
        ("pks", "J1200-3000ad", "-polyco"),
        ("meerkat", "J1200-3000", "-pred"),
    ],
)
def test_what_tempo2_predicts_is_read(site, name, option):
    obs = ten_minutes(telescope=site, source=name)
    reference = "TZRMJD 59000\nTZRFRQ 1400\nTZRSITE pks\nEPHEM DE421\n"
    ours = plan(TDB.replace("J1200-3000", name) + reference + "BINARY ELL1\nPB 0.4\n" + CIRCLE, obs)
    if option == "-polyco":
        tempo2("a.par", None, option, f"59000 59001 60 12 12 {site} 1350", "-tempo1")
    else:
        tempo2("a.par", None, option, f"{site} 59000.28 59000.32 1300 1400 12 2 1200")
    file = "polyco_new.dat" if option == "-polyco" else "t2pred.dat"
    theirs = plan_folding(obs, Options(predictor=file))
    assert np.ptp(ours.rotations[0].turns - theirs.rotations[0].turns) < 0.002
    assert (theirs.source, theirs.notes) == (name, ()) and theirs.dm == pytest.approx(300, rel=1e-3)


@needs_pint
def test_pints_polycos_are_read(monkeypatch):
    from pint.models import get_model
    from pint.polycos import Polycos

    obs = ten_minutes(source="J1200-3000ad")
    ours = plan(TDB.replace("J1200-3000", "J1200-3000ad") + "EPHEM DE421\n", obs)
    no_correction = staticmethod(lambda times, *_, **__: np.zeros(len(times)) * units.s)
    monkeypatch.setattr("pint.observatory.Observatory.bipm_correction", no_correction)
    with pint_offline.offline():
        polycos = Polycos.generate_polycos(
            get_model("a.par"), 59000.28, 59000.34, "pks", 30, 8, 1350
        )
    polycos.write_polyco_file("polyco.dat")
    theirs = plan_folding(obs, Options(predictor="polyco.dat"))
    assert np.ptp(ours.rotations[0].turns - theirs.rotations[0].turns) < 0.002


def polyco_block(name, spin, site="7"):
    """A block in tempo's own columns, in which a long name or site touches its neighbour."""
    return (
        f"{name:10.10}31-May-20{71200:11.2f}{59000.3:20.11f}{20:21.6f} {-0.1:6.3f}{-6.7:7.3f}\n"
        f"{1e11:20.6f}{spin:18.12f}{site:>5}{60:5d}{3:5d}{1400:10.3f}\n"
        + "".join(f"{-1e-120:25.17e}" for _ in range(3))
        + "\n"
    )


@pytest.mark.parametrize(
    ("source", "spin"),
    [("J0332+5434", 1.4), ("B0355+54", 6.4), ("J1748-2446ad", 716), ("J1748-2446A", 86), ("x", 0)],
)
def test_a_polycos_blocks_are_chosen_by_pulsar(source, spin):
    spins = {"0358+5413": 6.4, "1748-2446A": 86, "1748-2446ad": 716, "0332+5434": 1.4}
    blocks = [polyco_block(name, spin, "meerkat") for name, spin in spins.items()]
    Path("polyco.dat").write_text("".join(blocks))
    obs = ten_minutes(telescope="meerkat", source=source)
    if not spin:
        with pytest.raises(MinentError, match="several pulsars"):
            plan_folding(obs, Options(predictor="polyco.dat"))
        return
    found = plan_folding(obs, Options(predictor="polyco.dat"))
    assert found.rotations[0].period == pytest.approx(1 / spin, rel=1e-9)
    assert (found.source, found.dm, found.notes) == (source, 20, ())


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
        (TDB + "BINARY BT1P\n" + ELLIPSE + "PB_2 900\nA1_2 40\n", "parkes", "PB_n, A1_n"),
        (TDB + "NEW_TERM 3\nWAVE1 1 2\n", "parkes", "NEW_TERM, WAVE1"),
        (TDB + "BINARY DDGR\nM2 1.4\n" + ELLIPSE, "parkes", "no MTOT"),
        (LONE + "EPHVER 2\nUNITS TCB\n", "parkes", "UNITS in a.par is not applied"),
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
