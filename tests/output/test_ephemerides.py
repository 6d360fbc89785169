"""Par files, and the barycentric correction."""

import codecs
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, Observation, load, measure, simulate, update_par
from psr_minent.io.par.parfile import read_ephemeris
from psr_minent.numerics.observatory import doppler_towards

from ..conftest import SMALL, real
from ..timing import pint_total_dm

MODEL = "PSRJ J0000+0000\nF0 10\nPEPOCH 59000\nDM 27.0 1 0.5\n"
PLACE = "RAJ 22:00:00\nDECJ -05:00:00\n"  # 8° from the Sun on MJD 60000
RANGE = "DMX_3 0.25\nDMXR1_0003 59950\nDMXR2_003 60150\n"


def updated(text, *arguments, **options):
    Path("a.par").write_bytes(text if isinstance(text, bytes) else text.encode())
    update_par("a.par", *arguments, **options)
    return Path("a.par").read_bytes()


def dm_line(path="a.par"):
    [words] = [
        line.split() for line in Path(path).read_text().splitlines() if line.startswith("DM ")
    ]
    return float(words[1]), float(words[3])


def result(**fields):
    return measure(simulate(**{"snr": 3e4, **SMALL, **fields}), "entropy")


@pytest.fixture(scope="module")
def measured():
    return result()


def with_estimate(measured, **fields):
    return replace(measured, indicators={"entropy": replace(measured["entropy"], **fields)})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("DM 27.0", "DM 30.250000 0 0.012000"),
        ("DM   27.0  1", "DM   30.250000  1 0.012000"),
        ("DM 27.0 1 0.5 # café", "DM 30.250000 1 0.012000 # café"),
        ("DM 27.0 3.0e-01", "DM 30.250000 1.2000e-02"),
        ("  dm\t2.7D+01\t0\t1.0D-1  ", "  dm\t3.0250000D+01\t0\t1.2000D-02  "),
        ("DM", "DM 30.250000 0 0.012000"),
        ("DM0 27.0", "DM0 30.250000 0 0.012000"),
        ("DM 27.0 3 0.1", "DM 30.250000 3 0.012000"),
        ("DM 27.0 B", "DM 30.250000 B 0.012000"),
    ],
)
@pytest.mark.parametrize(
    ("mark", "encoding", "end"),
    [
        (b"", "utf-8", "\n"),
        (codecs.BOM_UTF8, "utf-8", "\r\n"),
        (b"", "latin-1", "\r"),
    ],
)
def test_only_the_dm_line_changes(old, new, mark, encoding, end):
    others = [
        "# DM 1.0 \x85é",
        "C DM 2.0",
        "DIST_DM 3",
        "DIST_DM1 4",
        "DMEPOCH 5",
        "DMX 6.5",
        "F1 -1.2D-15",
        "DMMODEL DM 1",
    ]

    def text(line):
        return mark + end.join([line, *others]).encode(encoding)

    assert updated(text(old), 30.25, err=0.012) == text(new)


def test_a_missing_dm_line_is_added():
    assert updated("PSR 1\r\nF0    2", 3.5) == b"PSR 1\r\nDM    3.5\r\nF0    2"
    assert updated("PSR 1\nDMEPOCH 2\nF0 3\n", 3.5) == b"PSR 1\nDM      3.5\nDMEPOCH 2\nF0 3\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"", "not an ephemeris"),
        (b"hello\n", "not an ephemeris"),
        (b"DM 1\ndm 2\n", "more than one"),
        (b"DM 1\nDM0 2\n", "more than one"),
        (b"DM 1\nDMMODEL 1.5 1\n", "DMMODEL DM"),
        (b"DM 1\0", "not text"),
        ("DM 1\n".encode("utf-16"), "UTF-16"),
    ],
)
def test_bad_ephemerides_are_refused_before_any_work(run, archive, text, cause):
    Path("a.par").write_bytes(text)
    ran = run(archive, "--par", "a.par")
    ran.assert_one_line("a.par", cause)
    assert not ran.out and Path("a.par").read_bytes() == text


@pytest.mark.parametrize(
    ("terms", "added"),
    [
        ("", 0),
        ("DM1 0.01\nDM2 2D-3\nDIST_DM1 7\n", 0.01 * 1000 / 365.25 + 1e-3 * (1000 / 365.25) ** 2),
        ("DM2 2e-3\nDMEPOCH 59500\nDM_SERIES POLY\n", 2e-3 * (500 / 365.25) ** 2),
        (
            "DMX 6\nDMX_0001 .3\nDMXR1_0001 5e4\nDMXR2_0001 50001\nDMX_0002 -.2\nDMXR1_0002 "
            "59999\nDMXR2_0002 60001\n",
            -0.2,
        ),
        ("dm001 0.01\nDM02 2D-3\n", 0.01 * 1000 / 365.25 + 1e-3 * (1000 / 365.25) ** 2),
        ("DM2 2e-3\nDM_SERIES polynomial\n", 2e-3 * (1000 / 365.25) ** 2),
        ("DM1 0.01\nDMVAR2 59900\n", 0),
        ("DM1 0.01\nDMVAR1 59900\n", 0.01 * 1000 / 365.25),
        (RANGE + "DMX1_0003 0.5\nDMXEP_0003 59990\n", 0.25 + 0.5 * 10 / 365.25),
        (RANGE + "DMX1_0003 0.5\n", 0.25 - 0.5 * 50 / 365.25),
        ("DM_S1YR 0.1\nDM_C1YR 0.2\nDMEPOCH 59908.6875\n", 0.1),
        (RANGE + "DMMODEL DM 1\nDMOFF 59900 0.4\n_DM 60300 0.8 0.1\n", 0.5),
        ("DMMODEL DM 1\nDMOFF 50000 0.4\nDMOFF 51000 0.7\n", 0.7),
    ],
)
def test_the_models_total_is_the_barycentric_measurement(measured, terms, added):
    Path("a.par").write_text(MODEL + terms)
    notes = update_par("a.par", measured).notes
    assert dm_line() == pytest.approx(
        (measured.dm / measured.doppler - added, measured["entropy"].err_total), abs=1e-6
    )
    assert any("allowed for" in note for note in notes) == bool(added)


@pytest.mark.parametrize(
    "terms",
    [
        "DMEPOCH 58000\nDM1 0.01\nDM2 0.002\n",
        "DM001 1D-2\nDM002 2D-3\n",
        "DMX 6\nDMX_0001 0.1 1\nDMXR1_0001 59990\nDMXR2_0001 60010\n",
        "NE_SW 8\n",
        "SOLARN0 8\n",
        "NE1AU 8\nSWM 1\nSWP 2.6\n",
        "NE_SW 8\nNE_SW1 2\nSWEPOCH 59000\n",
        "SWXDM_0001 0.002\nSWXP_0001 2.2\nSWXR1_0001 59900\nSWXR2_0001 60100\n",
        "DMWXEPOCH 59100\nDMWXFREQ_0001 0.0013\nDMWXSIN_0001 0.02\nDMWXCOS_0001 -0.03\n",
    ],
)
def test_pint_agrees_on_the_total_dm(measured, terms):
    Path("a.par").write_text(MODEL + PLACE + terms)
    wanted = measured.dm / measured.doppler
    assert abs(update_par("a.par", measured).dm - wanted) > 5e-4
    assert pint_total_dm("a.par", [measured.mjd]) == pytest.approx([wanted], abs=2e-6)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("FD1 1e-4\n", "FD1 delays pass for a DM of -0.02"),
        ("DMX_0001 0.1\nDMXR1_0001 5e4\nDMXR2_0001 50001\n", "in no DMX range"),
        (RANGE + "DMX_0004 0.1\nDMXR1_0004 5e4\nDMXR2_0004 7e4\n", "in 2 DMX ranges"),
        ("NE1AU 1\n", "NE1AU cannot be evaluated"),
        ("DM_C1YR 0.01\n", "DM_C1YR is taken as in tempo2"),
        ("FDJUMPDM -fe S 1e-5 1\n", "FDJUMPDM cannot be evaluated, and may add up to 1e-05"),
        (PLACE + "NE_SW 4\nNE_SW1 1\n", "tempo2 ignores NE_SW1, which is allowed for"),
        ("DM9 1e-9\n", "tempo2 ignores DM9"),
        (
            RANGE.replace("_3 ", "_0600 ").replace("_0003", "_600").replace("_003", "_600"),
            "DMX_0600",
        ),
        ("EPHVER 5\nDM9 1e-9\n", "tempo2 ignores DM9, which is left out"),
    ],
)
def test_terms_are_named(measured, terms, words):
    Path("a.par").write_text(MODEL + terms)
    assert any(words in note for note in update_par("a.par", measured).notes)


@pytest.mark.parametrize(
    ("lines", "density", "words"),
    [
        ("", 0, "tempo's default is 10 and tempo2's is 4"),
        ("EPHVER 5\n", 4, "default NE_SW of 4"),
        ("UNITS TCB\n", 4, "default NE_SW of 4"),
        ("EPHVER 4\nNE_SW 0\n", 9.961, "forces NE_SW to 9.961"),
        ("NE_SW 8\n", 8, None),
        ("NE1AU 8\n", 8, "would differ in tempo by +"),
        ("EPHVER 2\nNE_SW 0\n", 9.961, "forces NE_SW to 9.961"),
        ("EPHVER TEMPO1\nNE_SW 10\n", 9.961, None),
        ("EPHVER 5\nNE_SW 8\n", 8, None),
        ("NE_SW 8\nIPM 0\n", 0, "with IPM 0 tempo2 applies no solar wind"),
        ("NE_SW 8\nIPM 1\n", 8, None),
    ],
)
def test_the_solar_wind_is_the_timing_programs(measured, lines, density, words):
    precise = with_estimate(measured, err=1e-4, err_sys=0.0)
    Path("a.par").write_text(MODEL + PLACE + f"NE_SW {density}\n")
    expected = update_par("a.par", precise).dm
    Path("a.par").write_text(MODEL + PLACE + lines)
    update = update_par("a.par", precise)
    assert update.dm == pytest.approx(expected, abs=1e-9)
    differences = [note for note in update.notes if "would differ" in note]
    assert [words in note for note in differences] == ([True] if words else [])


@pytest.mark.parametrize(
    "terms",
    [
        "FDJUMPDM -fe S 0.01",
        "FD1JUMP MJD 59000 61000 1e-4 1",
        "XMX_0001 1",
        "CM 1e4",
        "WAVDM1 1 1",
        "DM_NEW 2",
        PLACE + "NE_SW_SIN 20",
        PLACE + "EPHVER 5\nSWM 1",
    ],
)
def test_a_term_that_cannot_be_evaluated_and_may_matter_refuses_the_write(measured, terms):
    Path("a.par").write_text(MODEL + terms)
    with pytest.raises(MinentError, match="cannot be evaluated"):
        update_par("a.par", measured)
    assert dm_line() == (27, 0.5)
    assert update_par("a.par", measured, force=True).dm == pytest.approx(30, abs=0.02)


@pytest.mark.parametrize(
    ("line", "stays"),
    [
        ("DM 30.001 1 4e-5", True),
        ("DM 30.001 4e-5", True),
        ("DM 30.001234", True),  # no error, but digits to spare
        ("DM 30\nDMX_1 0.001 1 1e-4\nDMXR1_1 59999\nDMXR2_1 60001", True),
        ("DM 30 1 0.5\nDMX_1 0.001 1 1e-4\nDMXR1_1 59999\nDMXR2_1 60001", True),
        ("DM 30.001 1 0.02", False),
        ("DM 30.1 1 4e-5", False),
        ("DM 30.001 1 0", False),
    ],
)
def test_a_better_dm_that_agrees_stays(measured, line, stays):
    ours = with_estimate(measured, dm=30.002 * measured.doppler, err=0.004, err_sys=0.0)
    text = MODEL.replace("DM 27.0 1 0.5", line)
    assert (updated(text, ours) == text.encode()) == stays
    Path("a.par").write_text(text)
    assert any("stays" in note for note in update_par("a.par", ours).notes) == stays
    assert update_par("a.par", ours, force=True).err == 0.004
    assert read_ephemeris("a.par").error("DM") == 0.004


def test_the_real_j0437_keeps_its_timing_dm_and_its_archive_gets_ours(run):
    shutil.copyfile(real("fold/J0437-4715_MeerKAT_L.ar"), "a.ar")
    lines = list(fits.getdata("a.ar", "PSRPARAM")["PARAM"])
    Path("a.par").write_text("\n".join(lines))
    ran = run("a.ar", "-i", "entropy", "-m", "--archive-par", "--par", "a.par")
    assert ran.status == 0 and "a.par: its DM of 2.64507461 stays" in ran.err
    assert Path("a.par").read_text().splitlines() == lines
    assert list(fits.getdata("a.ar", "PSRPARAM")["PARAM"]) == lines
    assert load("a.ar").header_dm == pytest.approx(2.642, abs=0.001)


@pytest.mark.parametrize("spectral_index", [0, -5])
def test_what_fd_terms_mimic_is_taken_off(spectral_index):
    freqs = np.linspace(700, 1900, 64)
    fd_delays = 3e-4 * np.log(freqs / 1e3) + 4e-4 * np.log(freqs / 1e3) ** 2
    turns = (30 / 2.41e-4 / freqs**2 + fd_delays) / 0.1
    phases = (np.arange(1024) / 1024 - turns[:, None] + 0.5) % 1 - 0.5
    data = 300 * (freqs[:, None] / 1e3) ** spectral_index * np.exp(-0.5 * (phases / 0.01) ** 2)
    data += np.random.default_rng(0).normal(size=data.shape)
    obs = Observation(data, freqs, period=0.1, header_dm=30, mjd=60000, position=(75, 20))
    found = replace(measure(obs, "entropy", descatter="never"), doppler=1.0)
    Path("a.par").write_text(MODEL + "FD1 3e-4\nFD2 4e-4\n")
    assert abs(found.dm - 30) > 0.01
    assert update_par("a.par", found).dm == pytest.approx(30, abs=0.004)


def test_a_new_dm_leaves_the_total_in_other_measured_ranges(measured):
    ranges = {1: (58000, 58100), 2: (58040, 58050), 3: (59000, 59001), 4: (59999, 60001)}
    text = MODEL + "DMX 6\n"
    for index, (start, stop) in ranges.items():
        text += f"DMX_000{index} 1.5D-2 1 1D-4\nDMXR1_000{index} {start}\nDMXR2_000{index} {stop}\n"
    Path("a.par").write_text(text)
    others = [58010, 58045, 59000.5]
    before = pint_total_dm("a.par", others)
    update_par("a.par", measured)
    expected = [*before, measured.dm / measured.doppler]
    assert pint_total_dm("a.par", [*others, measured.mjd]) == pytest.approx(expected, abs=1e-6)


def test_keys_that_add_no_dm_get_no_note(measured):
    Path("a.par").write_text(
        MODEL
        + "DMJUMP -fe L 1\nTNDMAmp -13\nCM 0\nDMDATA N\n"
        + "DMEFAC -f a 1\nDMX 6\nNE_SW 0\nDM1 0\nSWM 0\n"
    )
    assert update_par("a.par", measured).notes == ()


@pytest.mark.parametrize("model", [MODEL, MODEL.replace("DM 27.0 1 0.5\n", "")])
def test_an_aligned_portraits_offset_never_replaces_a_dm(run, model):
    simulate("portrait.ar", dm=0.004, header_dm=0, snr=3000, **SMALL)
    Path("a.par").write_text(model)
    ran = run("portrait.ar", "--par", "a.par", "--force", "-q")
    ran.assert_one_line("portrait.ar", "only an offset")
    assert Path("a.par").read_text() == model


def test_a_refusal_gives_the_reason(measured):
    Path("a.par").write_text(MODEL)
    for reason, words in (("it is odd; zap it", "it is odd; zap it, or"), (None, r"plot\(\), or")):
        with pytest.raises(MinentError, match=f"{words} insist with force=True"):
            update_par("a.par", with_estimate(measured, status="edge", reason=reason))


def test_a_systematic_error_does_not_average_down(measured):
    Path("a.par").write_text(MODEL)
    results = [with_estimate(measured, err=0.08, err_sys=0.03)] * 4
    assert update_par("a.par", results).err == pytest.approx(0.05)


def test_several_archives_give_their_weighted_mean():
    Path("a.par").write_text(MODEL)
    results = [result(snr=100, seed=1), result(snr=300, seed=2, mjd=60180), result(snr=0)]
    update = update_par("a.par", results, "b.par")
    weights = [one["entropy"].err_total ** -2 for one in results[:2]]
    mean = np.average([one.dm / one.doppler for one in results[:2]], weights=weights)
    assert dm_line("b.par")[0] == pytest.approx(mean, abs=1e-6)
    assert update.err >= sum(weights) ** -0.5 * 0.999
    assert "left out" in update.notes[0] and Path("a.par").read_text() == MODEL


@pytest.mark.parametrize(
    ("name", "source", "period", "accepted"),
    [
        ("J1744-1134", "PSR_1744-1134", 0.1, True),
        ("B1937+21", "J1939+2134", 0.1, True),
        ("B1937+21", "J1939+2134", 0.2, False),
        ("J1748-2021E", "J1748-2021F", 0.1, False),
        ("J0437-4715", "J1909-3744", 0.1, False),
        ("J0437-4715", "B1937+21", 0.1, False),
        ("J0437-4715", "field_7", 0.3, False),
    ],
)
def test_another_pulsars_archive_is_refused(name, source, period, accepted):
    Path("a.par").write_text(MODEL.replace("J0000+0000", name))
    measured = result(source=source, period=period)
    if accepted:
        assert update_par("a.par", measured).dm == pytest.approx(30, abs=0.02)
    else:
        with pytest.raises(MinentError, match="one pulsar"):
            update_par("a.par", [result(source=name), measured])
        assert dm_line() == (27, 0.5)


def test_without_a_position_the_ephemeris_lends_one_or_the_error_widens():
    known, unknown = result(), result(position=None)
    Path("a.par").write_text(MODEL + "RAJ 05:00:00\nDECJ +20:00:00\n")
    assert update_par("a.par", unknown).dm == pytest.approx(known.dm / known.doppler, abs=1e-9)
    Path("a.par").write_text(MODEL + "ELONG 75.8708\nELAT -2.7038\n")
    assert update_par("a.par", unknown).dm == pytest.approx(known.dm / known.doppler, abs=3e-6)
    Path("a.par").write_text(MODEL)
    update = update_par("a.par", unknown)
    assert update.err > 1e-4 * 30 and "topocentric" in update.notes[0]


def test_command_line(run, archive):
    Path("m.par").write_text(MODEL + "DMMODEL DM 1\nDMOFF 6e4 0.01\n")
    ran = run(archive, "--par", "m.par", "-O", "out")
    assert ran.status == 0 and "DMMODEL" in ran.err and "barycentric" in ran.err
    assert dm_line("out/m.par")[0] == pytest.approx(30, abs=0.5) and dm_line("m.par")[0] == 27
    assert run("update", "--dm", 12.5, "--err", 0.25, "--par", "m.par").status == 0
    assert dm_line("m.par") == (12.5, 0.25)


def test_doppler_against_the_seasons():
    # At the March equinox (MJD 60023.9) the Sun is at longitude 0, so the Earth heads for 270.
    assert doppler_towards(60023.9, (270.0, -23.44)) - 1 == pytest.approx(
        29.9 / 299792.458, rel=0.005
    )
    assert doppler_towards(60023.9, (90.0, 23.44)) < 1
    assert doppler_towards(60023.9, None) is None


def test_doppler_against_astropy():
    from astropy import units
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers

    site = (-4554231.6, 2816759.1, -3454036.1)
    with iers.conf.set_temp("auto_download", False):
        when = Time(55000.3, format="mjd", location=EarthLocation(*site, unit="m"))
        velocity = SkyCoord(287.4, -37.7, unit="deg").radial_velocity_correction(obstime=when)
    # astropy adds relativistic terms of about 5 m/s; the Earth's spin gives hundreds.
    assert (doppler_towards(55000.3, (287.4, -37.7), site) - 1) * 299792458 == pytest.approx(
        velocity.to_value(units.m / units.s), abs=10
    )


def test_dividing_by_doppler_undoes_the_observers_motion():
    beta = doppler_towards(60023.9, (270.0, -23.44)) - 1
    seen = np.linspace(300, 500, 32)
    # An approaching observer sees each frequency raised, and all intervals shortened, by 1 + β.
    arrivals = 100.0 / 2.41e-4 * (seen / (1 + beta)) ** -2 / (1 + beta)
    offsets = (np.arange(512) / 512 - arrivals[:, None] / 0.1 + 0.5) % 1 - 0.5
    data = 100 * np.exp(-0.5 * (offsets / 0.01) ** 2) + np.random.default_rng(0).normal(
        size=(32, 512)
    )
    found = measure(
        Observation(data, seen, period=0.1, header_dm=100, mjd=60023.9, position=(270.0, -23.44)),
        "entropy",
    )
    assert found.dm - 100 > 0.009
    assert found.dm / found.doppler == pytest.approx(100, abs=5e-4)
