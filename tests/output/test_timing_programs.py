"""The real tempo2 and PINT load what we write, and their delay across the band is the measured."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from compare import pint_offline
from psr_minent import measure, simulate, update_par
from psr_minent.io.par.parfile import read_ephemeris

from ..conftest import DOWNLOADABLE, public
from ..series.epochs import write_pair
from ..timing import dm_of_delays, pint_delays, tempo2_delays

PAR_FILES = [name for name in DOWNLOADABLE if name.startswith("par/")]
ARCHIVES = [
    "fold/J0255-5304_MeerKAT_UHF.ar",
    "fold/J0437-4715_MeerKAT_L.ar",
    "fold/J0737-3039A_MeerKAT_S.ar",
    "fold/J1643-1224_Parkes_PDFB3_081010.dzTf8p",
    "fold/J1909-3744_GMRT_b3_59590.fits",
]
PROGRAMS = {"tempo2": tempo2_delays, "PINT": pint_delays}
# On MJD 60000 this pulsar is 8° from the Sun.
MODEL = "PSRJ J0000+0000\nRAJ 22:00:00\nDECJ -05:00:00\nF0 10\nPEPOCH 59000\nDM 27\n"


def model_dm(program, result):
    """The topocentric DM that a program's delays amount to, in the sub-bands of a result."""
    freqs, weights = zip(*result.subbands)
    return dm_of_delays(freqs, PROGRAMS[program]("a.par", result.mjd, freqs), weights)


def bright_result(source, period, dm, position, mjd):
    fields = {"nchan": 32, "nbin": 128, "width": 0.04, "snr": 300}
    if period > 1:
        fields.update(freq=150, bandwidth=100)
    obs = simulate(source=source, period=period, dm=dm, position=position, mjd=mjd, **fields)
    return measure(replace(obs, header=replace(obs.header, site=None)), "entropy")


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("name", PAR_FILES)
def test_each_public_ephemeris(name, program):
    shutil.copyfile(public(name), "a.par")
    model = read_ephemeris("a.par")
    dm = 1.05 * (model.number("DM") or 25)
    result = bright_result(model.names[0], model.period, dm, model.position, 56000.0)
    update = update_par("a.par", result)
    assert update.changes
    assert model_dm(program, result) == pytest.approx(result.dm, abs=update.err)


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("name", ARCHIVES)
def test_each_archives_own_ephemeris(name, program):
    Path("a.par").write_text("\n".join(fits.getdata(public(name), "PSRPARAM")["PARAM"]) + "\n")
    result = measure(public(name), "entropy")
    update_par("a.par", result)
    assert model_dm(program, result) == pytest.approx(result.dm, abs=result.err_total)


@pytest.mark.parametrize(
    ("program", "terms"),
    [
        ("tempo2", "EPHVER 5"),
        ("tempo2", "UNITS TCB"),
        ("tempo2", "EPHVER 2\nNE_SW 0"),
        ("tempo2", "EPHVER 5\nIPM 0"),
        ("tempo2", "EPHVER 5\nNE_SW 6\nNE_SW1 2\nDM9 0.5"),
        ("tempo2", "EPHVER 5\nDMX_0600 0.1\nDMXR1_0600 59990\nDMXR2_0600 60010"),
        ("tempo2", "EPHVER 5\nDM1 0.01\nDM2 0.01"),
        ("tempo2", "EPHVER 5\nDM2 0.01\nDM_SERIES POLY"),
        ("tempo2", "EPHVER 5\nDM_S1YR 0.01\nDM_C1YR 0.02"),
        ("tempo2", "DMMODEL DM 1\nDMOFF 59900 0.4 0\nDMOFF 60300 0.8 0"),
        ("tempo2", "NE_SW 8\nFD1 1e-4\nFD2 -3e-4"),
        ("PINT", "NE_SW 8\nFD1 1e-4\nFD2 -3e-4"),
    ],
)
def test_each_term_is_taken_as_its_program_takes_it(program, terms):
    Path("a.par").write_text(MODEL + terms + "\n")
    result = bright_result("J0000+0000", 0.1, 30, (330, -5), 60000.0)
    update_par("a.par", result)
    assert model_dm(program, result) == pytest.approx(result.dm, abs=2e-5)


def test_several_receivers_get_the_jumps_that_pint_needs(run):
    Path("a.par").write_text(
        "PSRJ J0000+0000\nRAJ 5:00:00\nDECJ 20:00:00\nF0 200\nPEPOCH 58000\nDM 29.99\nNE_SW 0\n"
        "DMX 1\nDMX_0001 0 1 1e-6\nDMXR1_0001 57999\nDMXR2_0001 58001\n"
        "DMX_0002 0 1 1e-6\nDMXR1_0002 57000\nDMXR2_0002 57001\n"
    )
    files = [file for number in range(3) for file in write_pair(number, late=1e-3)]
    for file in files:
        fits.setval(file, "TELESCOP", value="Parkes")
        fits.setval(file, "FRONTEND", value="low" if "a." in file else "high")
    command = ["series", *files, "--tim", "a.tim", "--par", "a.par"]
    assert run(*command).status == 0
    text = Path("a.par").read_text()
    jumps = [line.split() for line in text.splitlines() if "JUMP" in line]
    assert [(key, flag, fit) for key, flag, _, _, fit in jumps] == [
        ("JUMP", "-f", "1"),
        ("DMJUMP", "-fe", "0"),
        ("DMJUMP", "-fe", "1"),
    ]
    assert run(*command).status == 0 and Path("a.par").read_text() == text

    # The ranges are tied 0.01 below the TOAs' own DMs, and the DMJUMPs make that up.
    from pint.models import get_model
    from pint.toa import get_TOAs

    with pint_offline.offline():
        toas = get_TOAs("a.tim", ephem="de421", include_bipm=False)
        misses = (get_model("a.par").total_dm(toas) - toas.get_dms()) / toas.get_dm_errors()
    assert np.abs(misses).max() < 4


def test_jumps_that_the_model_has_are_kept_and_bands_with_one_name_are_told_apart(run):
    model = "PSRJ J0000+0000\nF0 200\nDM 30\n"
    command = ["series", *write_pair(0), "--tim", "a.tim", "--tim-subbands", 2, "--par", "a.par"]
    Path("a.par").write_text(model)
    run(*command)
    [jump] = [line.split() for line in Path("a.par").read_text().splitlines() if "JUMP" in line]
    freqs = [float(line.split()[1]) for line in Path("a.tim").read_text().splitlines()[2:]]
    assert jump[1] == "FREQ" and sum(float(jump[2]) < freq < float(jump[3]) for freq in freqs) == 2
    Path("a.par").write_text(model + "JUMP FREQ 100 900 0.001 1\n")
    run(*command)
    assert Path("a.par").read_text().count("JUMP") == 1
