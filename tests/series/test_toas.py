"""TOAs: against the injected arrival times, against pat's, and in PINT."""

import json
import os
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from compare import j1643, pint_offline, toas
from compare.toas import read_tim
from psr_minent import load, simulate
from psr_minent.numerics import dispersion
from psr_minent.simulation.bands import simulate_band

from ..conftest import DATA, ROOT, needs_psrchive, public
from .epochs import LOW, PULSAR, fields, write_epochs, write_pair

PERIOD = PULSAR["period"]


def write(number, name=None, **more):
    """Write one epoch with a predictor, and return its file's name."""
    name = name or f"{number}.ar"
    simulate_band(name, **fields(number, 30 + 0.001 * (number % 3), **LOW | more))
    return name


def wrapped(seconds):
    """Take whole periods from these seconds, to leave at most half of one."""
    return (seconds + PERIOD / 2) % PERIOD - PERIOD / 2


def residuals(tim):
    """Each TOA less the injected arrival, which is at the epoch's MJD, and its error (s)."""
    toa_residuals = []
    for line in read_tim(Path(tim)):
        dm = fits.getval(line.file, "SIM_DM")
        seconds = float((line.mjd - round(line.mjd)) * 86400)
        seconds -= dispersion.delay(dm, line.freq)
        toa_residuals.append((seconds, line.err))
    return np.transpose(toa_residuals)


def largest_miss(*tims):
    """The largest miss about the mean of these files' TOAs, in errors."""
    misses, errors = np.hstack([residuals(tim) for tim in tims])
    misses = wrapped(misses - misses[0])
    return np.max(abs(misses - np.average(misses, weights=errors**-2)) / errors)


def test_later_toas_continue_earlier_ones(run):
    profile = {"scintillation": 3, "evolution": 0.5, "shape": "double", "width": 0.1}
    first, later = [write(n, **profile) for n in range(4)], [write(n, **profile) for n in (5, 6)]
    later.append(write(7, nbin=256, **profile))
    assert run("series", *first, "--tim", "a.tim", "--save-template", "t.fits").status == 0
    run("series", *later, "--tim", "b.tim", "--template", "t.fits")
    assert largest_miss("a.tim", "b.tim") < 3.5 and residuals("b.tim")[1].max() < 2e-6
    [series] = json.loads(run("series", *first, "--json").out)["series"]
    for line, epoch in zip(read_tim(Path("a.tim")), series["epochs"], strict=True):
        assert float(line.flags["-pp_dm"]) == pytest.approx(epoch["dm_bary"], abs=1e-8)
        assert float(line.flags["-pp_dme"]) == pytest.approx(epoch["err"], rel=1e-3)


def test_ordinary_toas_follow_the_sweep_although_the_header_is_wrong(run):
    files = [write(n, header_dm=29.9) for n in range(3)]
    run("series", *files, "--tim", "a.tim", "--tim-subbands", 4)
    lines = read_tim(Path("a.tim"))
    assert [line.flags["-chan"] for line in lines] == list("0123") * 3
    assert "-pp_dm" not in lines[0].flags and largest_miss("a.tim") < 3.5


def test_joined_bands_share_a_phase_zero(run):
    files = [file for n in range(3) for file in write_pair(n)]
    ran = run("series", *files, "--tim", "a.tim", "--save-template", "t.fits")
    misses = residuals("a.tim")[0]
    assert len(misses) == 6 and np.ptp(wrapped(misses - misses[0])) < 0.003 * PERIOD
    assert ran.err.count("wrote the template") == 2
    for template, archive in (("t.fits", "0a.ar"), ("t_1360MHz_16x64.fits", "0b.ar")):
        assert load(template).shape == load(archive).shape and load(template).header.dedispersed
        assert load(template).freqs == pytest.approx(load(archive).freqs)


@pytest.mark.parametrize("by_predictor", [True, False])
def test_sub_integrations_whose_bins_start_at_other_phases(run, by_predictor):
    files = [write(0), write(1), write(2, nrow=5)]
    with fits.open(files[2], mode="update") as hdus:
        rows = hdus["SUBINT"].data
        for row, bins in enumerate([0, 2, 4, 6, 8]):
            rows["OFFS_SUB"][row] += 2000 * row * PERIOD + by_predictor * bins / 128 * PERIOD
            rows["DATA"][row] = np.roll(rows["DATA"][row], -bins, axis=-1)
    run("series", *files, "--tim", "sum.tim")
    run("series", *files, "--tim", "each.tim", "--tim-subbands", 1, "--tim-subints")
    (whole, errors), (each, _) = residuals("sum.tim"), residuals("each.tim")
    early = 0 if by_predictor else np.arange(0, 10, 2) / 128 * PERIOD  # a true drift is kept
    assert abs(wrapped(each[2:] + early - each[0])).max() < 10 * errors[0]
    assert abs(wrapped(whole[2] + np.median(early) - whole[0])) < 5 * errors[0]
    assert errors[2] < 1.3 * errors[0]


@pytest.mark.parametrize("channels", [slice(0, 5), slice(5, None)])
def test_a_toa_covers_a_step_in_either_part_of_its_band(run, channels):
    files = [write(n, snr=40) for n in range(5)]
    with fits.open(files[2], mode="update") as hdus:
        profiles = hdus["SUBINT"].data["DATA"][0, 0]
        profiles[channels] = np.roll(profiles[channels], 20, axis=-1)
    ran = run("series", *files, "--tim", "a.tim")
    assert "a step in its band" in ran.out and largest_miss("a.tim") < 3.5


def test_no_name_breaks_a_line(run):
    names = [write(n, name) for n, name in enumerate(["a b#é.ar", "Crab.ar", "end.ar", "x"])]
    fits.setval(names[0], "BACKEND", value="new one")
    run("series", *names, "--tim", "a.tim")
    lines = read_tim(Path("a.tim"))
    assert [line.file for line in lines] == ["a_b__.ar", "./Crab.ar", "./end.ar", "./x"]
    assert lines[0].flags["-be"] == "new_one"


def test_an_archive_with_no_exact_epoch_gives_no_toa(run):
    timer = ROOT / "tests" / "io" / "psrchive" / "timer.ar"
    ran = run("series", timer, "--tim", "a.tim")
    assert ran.status == 1 and "pam -a PSRFITS" in ran.err and not os.path.exists("a.tim")
    simulate("noise.ar", **fields(0, snr=0))
    assert "no epoch" in run("series", "noise.ar", "--tim", "a.tim").err


@pytest.mark.parametrize(
    "name", ["J1909_b3_chan", "J1909_b5_with_b3_std_F", "J1909_dedispersed_F", "SIM_polyco_F"]
)
def test_ordinary_toas_are_pats(name):
    public("toas/commands.txt")
    [run] = [pat_run for pat_run in toas.pat_runs(DATA) if pat_run.tim.stem == name]
    misses, errors = toas.differences(run).T
    assert np.nanmedian(abs(misses)) < 0.1 and np.isnan(misses).mean() < 0.05
    assert 0.8 < np.nanmedian(errors) < 1.2


@needs_psrchive
def test_pat_takes_the_saved_template(run):
    files = write_epochs([30, 30.01, 30], bandwidth=-400, evolution=0.5, shape="double", width=0.1)
    run("series", *files, "--tim", "ours.tim", "--save-template", "t.fits")
    command = ["pat", "-f", "tempo2", "-P", "-I", "1", "-s", "t.fits", *files]
    Path("pat.tim").write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    for ours, theirs in zip(read_tim(Path("ours.tim")), read_tim(Path("pat.tim")), strict=True):
        dm, err = float(theirs.flags["-pp_dm"]), float(ours.flags["-pp_dme"])
        assert dm == pytest.approx(float(ours.flags["-pp_dm"]) * load(ours.file).doppler, abs=err)
        seconds = float((ours.mjd - theirs.mjd) * Decimal(86400))
        seconds -= dispersion.delay(dm, ours.freq, theirs.freq)
        assert abs(wrapped(seconds)) < ours.err


@pytest.mark.skipif(not pint_offline.is_installed(), reason="PINT or skyfield-data is missing")
def test_pint_fits_the_simulated_j1643(run):
    for name in ("series/J1643-1224.csv", "series/J1643-1224", "toas/J1643_injected.txt"):
        public(name)
    shutil.copyfile(public("toas/J1643_tdb.par"), "a.par")
    epochs = j1643.epochs(DATA)
    assert run("series", *epochs.files, "--tim", "a.tim", "--par", "a.par").status == 0
    dms = [float(line.flags["-pp_dm"]) for line in read_tim(Path("a.tim"))]
    assert np.std(dms - epochs.dms) < 0.0045 < 0.7 * np.std(epochs.dms)  # a constant DM would fail
    assert 0.5 < pint_offline.fit(Path("a.par"), Path("a.tim")).reduced_chi2 < 1.5
    held = pint_offline.fit(Path("a.par"), Path("a.tim"), dict(zip(epochs.mjds, epochs.dms)))
    assert held.rms_weighted().to_value("us") < 2
