"""The PSRCHIVE back end, against the real bindings."""

import shutil

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, simulate, update_archive

from .. import fits_edits
from ..conftest import REFERENCE, SMALL, assert_recovers, needs_psrchive, psrchive_archive, real

pytestmark = needs_psrchive


@pytest.mark.parametrize("name", REFERENCE)
def test_back_ends_give_the_same_observation_and_dm(name):
    ours, theirs = (load(real(name), backend=backend) for backend in ("builtin", "psrchive"))
    assert theirs.header.backend == "psrchive"
    for field in ("freqs", "period", "weights", "header_dm", "removed_dm", "ref_freq", "mjd"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), rtol=1e-9)
    np.testing.assert_allclose(ours.row(0), theirs.row(0), atol=1e-6 * abs(ours.row(0)).max())
    one, other = measure(ours, "entropy"), measure(theirs, "entropy")
    assert one.status == other.status
    assert one.dm == pytest.approx(other.dm, abs=0.05 * (one.err or 0))


def test_a_users_archive_is_measured_and_left_alone(archive):
    theirs = psrchive_archive(archive)
    theirs.dedisperse()
    theirs.set_dispersion_measure(28.0)  # the samples stay dedispersed at 27
    before = theirs.get_data()
    assert measure(theirs, "entropy").dm == pytest.approx(measure(archive, "entropy").dm, abs=0.01)
    assert np.array_equal(theirs.get_data(), before) and theirs.get_dispersion_measure() == 28.0


def test_auxiliary_dm_is_read_alike(archive):
    with fits_edits.editing(archive) as hdus:
        fits_edits.set_columns(hdus, "SUBINT", AUX_DM=("D", [4.0, 4.0]))
    for backend in ("builtin", "psrchive"):
        assert_recovers(measure(archive, "entropy", backend=backend)["entropy"], 26)


def test_jobs_change_the_measurement_and_not_the_file(run, archive):
    with open("jobs.psh", "w") as script:
        script.write("#!/usr/bin/env psrsh\nbscrunch 32 # fewer bins\n")
    ran = run(archive, "-j", "fscrunch 8,T", "-J", "jobs.psh", "--json", "-m")
    assert ran.results[0]["shape"] == [1, 8, 32]
    assert load(archive).shape == (2, 16, 64)


@pytest.mark.parametrize(
    "command", ["nonsense", "zap chan 0-6 9999", "bscrunch x3", "zap", "edit nonsense=3"]
)
def test_a_command_that_psrsh_rejects_is_an_error(run, archive, command):
    run(archive, "-j", command).assert_one_line("a.ar", command)


def test_a_command_that_only_answers_is_no_error(archive):
    commands = ["echo failure", "edit dm", "edit name=ERROR", "zap chan 3", "fix fluxcal"]
    assert load(archive, commands=commands).weights[0, 3] == 0


@pytest.mark.parametrize("backend", ["builtin", "psrchive"])
@pytest.mark.parametrize("dedispersed", [False, True])
def test_psrchive_reads_back_what_is_written(backend, dedispersed):
    simulate("a.ar", dm=30, header_dm=20, nrow=3, **SMALL)
    expected = psrchive_archive("a.ar")
    expected.set_dispersion_measure(30.0)
    expected.dedisperse()
    if dedispersed:
        fits_edits.store_dedispersed("a.ar")
    update_archive("a.ar", 30.0, backend=backend)
    written = psrchive_archive("a.ar")
    assert (written.get_dispersion_measure(), written.get_dedispersed()) == (30.0, dedispersed)
    written.dedisperse()
    np.testing.assert_allclose(written.get_data(), expected.get_data(), atol=2e-3)


def test_timer_is_written_and_presto_is_only_copied():
    shutil.copyfile(real("derived/J1909-3744_timer.ar"), "timer.ar")
    update_archive("timer.ar", 10.395)
    assert load("timer.ar", backend="builtin").header_dm == pytest.approx(10.395)
    shutil.copyfile(real("other/J1748-2446A_GBT_presto.pfd"), "a.pfd")
    with pytest.raises(MinentError, match="another format"):
        update_archive("a.pfd", 242.0)
    update_archive("a.pfd", 242.0, "a.fits")
    assert psrchive_archive("a.fits").get_dispersion_measure() == 242.0
    assert measure("a.pfd", "entropy").dm == pytest.approx(242.2, abs=0.5)
