"""The real tempo2 and PINT load what we write, and their delay across the band is the measured."""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from compare import pint_offline
from psr_minent import measure, simulate, update_par
from psr_minent.io.par.parfile import read_ephemeris
from psr_minent.numerics import observatory

from ..conftest import DOWNLOADABLE, ROOT, needs_psrchive, public
from ..series.epochs import write_pair
from ..timing import dm_of_delays, pint_delays, tempo2_columns, tempo2_delays

PAR_FILES = [name for name in DOWNLOADABLE if name.startswith("par/")]
ARCHIVES = [
    "fold/J0255-5304_MeerKAT_UHF.ar",
    "fold/J0437-4715_MeerKAT_L.ar",
    "fold/J0737-3039A_MeerKAT_S.ar",
    "fold/J1643-1224_Parkes_PDFB3_081010.dzTf8p",
    "fold/J1909-3744_GMRT_b3_59590.fits",
]
DELAYS = {"tempo2": tempo2_delays, "PINT": pint_delays}
PROGRAMS = [pytest.param("tempo2", marks=needs_psrchive), "PINT"]
# On MJD 60000 this pulsar is 8° from the Sun.
MODEL = "PSRJ J0000+0000\nRAJ 22:00:00\nDECJ -05:00:00\nF0 10\nPEPOCH 59000\nDM 27\n"


def model_dm(program, result):
    """The topocentric DM that a program's delays amount to, in the sub-bands of a result."""
    freqs, weights = zip(*result.subbands)
    return dm_of_delays(freqs, DELAYS[program]("a.par", result.mjd, freqs), weights)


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
        pytest.param("tempo2", "EPHVER 5", marks=needs_psrchive),
        pytest.param("tempo2", "UNITS TCB", marks=needs_psrchive),
        pytest.param("tempo2", "EPHVER 2\nNE_SW 0", marks=needs_psrchive),
        pytest.param("tempo2", "EPHVER 5\nIPM 0", marks=needs_psrchive),
        pytest.param("tempo2", "EPHVER 5\nNE_SW 6\nNE_SW1 2\nDM9 0.5", marks=needs_psrchive),
        pytest.param(
            "tempo2",
            "EPHVER 5\nDMX_0600 0.1\nDMXR1_0600 59990\nDMXR2_0600 60010",
            marks=needs_psrchive,
        ),
        pytest.param("tempo2", "EPHVER 5\nDM1 0.01\nDM2 0.01", marks=needs_psrchive),
        pytest.param("tempo2", "EPHVER 5\nDM2 0.01\nDM_SERIES POLY", marks=needs_psrchive),
        pytest.param("tempo2", "EPHVER 5\nDM_S1YR 0.01\nDM_C1YR 0.02", marks=needs_psrchive),
        pytest.param(
            "tempo2", "DMMODEL DM 1\nDMOFF 59900 0.4 0\nDMOFF 60300 0.8 0", marks=needs_psrchive
        ),
        pytest.param("tempo2", "NE_SW 8\nFD1 1e-4\nFD2 -3e-4", marks=needs_psrchive),
        ("PINT", "NE_SW 8\nFD1 1e-4\nFD2 -3e-4"),
    ],
)
def test_each_term_is_taken_as_its_program_takes_it(program, terms):
    Path("a.par").write_text(MODEL + terms + "\n")
    result = bright_result("J0000+0000", 0.1, 30, (330, -5), 60000.0)
    update_par("a.par", result)
    assert model_dm(program, result) == pytest.approx(result.dm, abs=2e-5)


@pytest.fixture
def with_jumps(run):
    """Write a.tim and a.par for two receivers, one of which is 1 ms late. Give the command."""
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
    return command


@needs_psrchive
def test_tempo2_applies_the_jump_to_one_receiver_and_no_dmjump(with_jumps):
    text = Path("a.par").read_text()
    Path("none.par").write_text(re.sub(r"(?m)^(DM)?JUMP.*\n", "", text))
    Path("a.par").write_text(re.sub(r"(?m)^(JUMP -f \S+) 0", r"\1 1e-5", text))
    [jumped], [plain] = (tempo2_columns(par, "a.tim", "pre") for par in ("a.par", "none.par"))
    shifts = jumped.astype(float) - plain.astype(float)
    assert shifts - shifts[0] == pytest.approx([0, 1e-5] * 3, abs=1e-9)


def test_several_receivers_get_the_jumps_that_pint_needs(run, with_jumps):
    text = Path("a.par").read_text()
    jumps = [line.split() for line in text.splitlines() if "JUMP" in line]
    assert [(key, flag, fit) for key, flag, _, _, fit in jumps] == [
        ("DMJUMP", "-proc", "0"),
        ("JUMP", "-f", "1"),
        ("DMJUMP", "-fe", "1"),
    ]
    assert run(*with_jumps).status == 0 and Path("a.par").read_text() == text

    # The ranges are tied 0.01 below the TOAs' own DMs, and the DMJUMPs make that up.
    assert worst_dm_residual_in_pint() < 4

    # When the tie changes, so does our DMJUMP.
    Path("a.par").write_text(text.replace("DM 29.99", "DM 29.98"))
    assert run(*with_jumps).status == 0
    assert worst_dm_residual_in_pint() < 4
    assert Path("a.par").read_text().count("JUMP") == 3


def worst_dm_residual_in_pint():
    from pint.models import get_model
    from pint.toa import get_TOAs

    with pint_offline.offline():
        toas = get_TOAs("a.tim", ephem="de421", include_bipm=False)
        misses = (get_model("a.par").total_dm(toas) - toas.get_dms()) / toas.get_dm_errors()
    return np.abs(misses).max()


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


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_manuals_first_timing_example_fits(run, program):
    manual = (ROOT / "docs" / "timing.md").read_text(encoding="utf-8")
    example = shlex.split(re.search(r"^psr-minent (.*)", manual, re.M)[1], comments=True)
    files = sorted(public("series/J1643-1224").iterdir())
    shutil.copyfile(public("toas/J1643_tdb.par"), "pulsar.par")
    arguments = [word for given in example for word in (files if given == "*.ar" else [given])]
    assert run(*arguments).status == 0
    if program == "tempo2":
        columns = tempo2_columns("pulsar.par", "toas.tim", "post", "err", fit=True)
        seconds, microseconds = columns.astype(float)
        reduced_chi2 = np.mean((1e6 * seconds / microseconds) ** 2)
    else:
        reduced_chi2 = pint_offline.fit(Path("pulsar.par"), Path("toas.tim")).reduced_chi2
    assert 0.5 < reduced_chi2 < 2


SITE_CODES = sorted(
    {observatory.site_code(names.split()[0]) for names in observatory._SITES_KM} - {None}
)


def test_pint_has_each_site_where_we_do():
    from pint.observatory import get_observatory

    for code in SITE_CODES:
        theirs = get_observatory(code).earth_location_itrf().geocentric
        metres = [coordinate.to_value("m") for coordinate in theirs]
        assert observatory.site_of(code) == pytest.approx(metres, abs=1000), code


@needs_psrchive
def test_tempo2_knows_each_site():
    Path("a.par").write_text(MODEL)
    lines = [f"toa 1400 {58000.3 + day} 1 {code}" for day, code in enumerate(SITE_CODES)]
    Path("a.tim").write_text("\n".join(["FORMAT 1", *lines, ""]))
    assert len(tempo2_columns("a.par", "a.tim", "bat")[0]) == len(SITE_CODES)


@pytest.mark.parametrize(
    ("telescope", "code"),
    [
        ("NRT", "ncy"),
        ("Lovell", "jodrell"),
        ("Westerbork", "wsrt"),
        ("LWA", "lwa1"),
        ("Molonglo", "most"),
        ("Sardinia", "srt"),
        ("Tianma", "shao"),
        ("IAR", "iar1"),
        ("NRAO20", None),
    ],
)
def test_a_toa_has_a_code_that_both_programs_know_or_a_note(run, archive, telescope, code):
    fits.setval(archive, "TELESCOP", value=telescope)
    ran = run("series", archive, "--tim", "a.tim", "--tim-subbands", 4)
    toa = Path("a.tim").read_text().splitlines()[-1]
    assert toa.split()[4] == (code or telescope.lower())
    assert ("knows the site" in ran.err) == (code is None)
    assert " -bw 100 " in toa and " -proc psr-minent" in toa
