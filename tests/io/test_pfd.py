"""PRESTO's .pfd, with no PSRCHIVE."""

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, update_archive

from .. import fold_files
from ..conftest import assert_recovers, needs_psrchive, real


def entropy(path, **options):
    return measure(path, "entropy", **options)["entropy"]


@pytest.mark.parametrize("layout", [{}, {"order": ">"}, {"position": False}])
def test_the_dm_is_absolute_whatever_dm_was_removed_within_the_sub_bands(layout):
    found = entropy(fold_files.pfd("a", dm=30, fold_dm=28, **layout))
    assert_recovers(found, 30)
    assert found.err < 0.01  # taking the best DM for the folding DM would miss by 0.09


def test_the_header():
    obs = load(fold_files.pfd("a", name="PSR_0500+20", rate=-1e-9))
    assert (obs.source, obs.shape, obs.position) == ("0500+20", (16, 8, 64), (75, 20))
    assert obs.mjd == pytest.approx(60000 + 80 / 86400, abs=1e-8) and obs.header.site
    assert obs.doppler != 1 and load(fold_files.pfd("a", barycentric=1)).doppler == 1


def test_the_period_follows_its_derivative():
    path = fold_files.pfd("a", dm=300, fold_dm=300, rate=1e-4)
    assert load(path).period[[0, -1]] == pytest.approx([1 / 10.0005, 1 / 10.0155])
    assert_recovers(entropy(path), 300)


def test_a_large_correction_by_prepfolds_search_is_applied():
    result = measure(fold_files.pfd("a", best=(0.03, 4e-4)), "entropy")  # ten turns in all
    assert_recovers(result["entropy"], 30)
    assert result.snr > 0.95 * measure(fold_files.pfd("a"), "entropy").snr


def test_sub_bands_from_prepsubband_have_the_dm_in_their_name():
    path = fold_files.pfd("a", fold_dm=28, trial_step=1, data_file="a_DM28.00.sub00")
    assert_recovers(entropy(path), 30)
    assert not load(path).header.warnings
    assert "folding DM" in load(fold_files.pfd("a", trial_step=1)).header.warnings[0]


def test_the_polycos_beside_it_give_the_period():
    path = fold_files.pfd("a.pfd", name="PSR_0500+20")
    assert ".polycos" in load(path).header.warnings[0]
    fold_files.polycos("a.pfd.polycos", rate=1e-5)
    obs = load(path)
    assert 1 / obs.period == pytest.approx(10 + 1e-4 * (np.arange(16) + 0.5), abs=1e-8)
    assert not obs.header.warnings


def test_it_is_never_replaced():
    with pytest.raises(MinentError, match=r"PSRCHIVE"):
        update_archive(fold_files.pfd("a"), 31.0)


# What `pam -a PSRFITS` of each file gives. The second's sub-bands were made at DM 242.30, and
# PSRCHIVE assumes 242.342, which shifts one of its channels by one sample more.
@pytest.mark.parametrize(
    ("name", "converted", "explained"),
    [("cand_LOFAR_presto.pfd", 35.37241, 0.0), ("J1748-2446A_GBT_presto.pfd", 242.23236, 0.0081)],
)
def test_real_files_agree_with_their_conversion(name, converted, explained):
    found = entropy(real(f"other/{name}"), backend="builtin")
    assert found.status == "ok" and abs(found.dm - explained - converted) < found.err / 5


@needs_psrchive
def test_psrchive_reads_the_same_dm_and_writes_a_copy():
    path = real("other/cand_LOFAR_presto.pfd")
    ours, theirs = entropy(path), entropy(path, backend="psrchive")
    assert abs(ours.dm - theirs.dm) < ours.err / 5 and load(path).header.backend == "builtin"
    for dm in (35.4, 35.5):
        update_archive(path, dm, "copy.fits")
        assert load("copy.fits").header_dm == dm
