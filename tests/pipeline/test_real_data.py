"""Public files, against what PSRCHIVE reads, pdmp finds and the catalogue lists.

All are telescope data but J1643-1224 and SIM, which are simulations.
"""

import functools
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import Observation, load, measure, update_archive, update_par
from psr_minent.output.table import table

from ..conftest import DOWNLOADABLE, REFERENCE, real

J0255 = "fold/J0255-5304_MeerKAT_UHF.ar"
CRAB = "search/J0534+2200_Parkes_UWL_4bit.sf"
J1909 = "fold/J1909-3744_GMRT_b3_59590.fits"
J1713 = "fold/J1713+0747_GBT_GUPPI_avgport.bak"
ACCEPTED = {name: known["entropy"] for name, known in REFERENCE.items() if "entropy" in known}


@functools.cache
def measured(name, indicators="entropy,snr"):
    return measure(real(name), indicators, backend="builtin")


@pytest.mark.parametrize("name", REFERENCE)
def test_reader_agrees_with_psrchive(name):
    obs, known = load(real(name), backend="builtin"), REFERENCE[name]["psrchive"]
    nrow, nchan, nbin = obs.shape
    assert [nrow, obs.header.npol, nchan, nbin] == known["shape"]
    assert (obs.header.state, obs.header.dedispersed) == (known["state"], known["dedispersed"])
    assert (obs.header_dm, obs.ref_freq) == (known["header_dm"], known["centre_mhz"])
    assert obs.freqs[0, [0, -1]] == pytest.approx(known["first_last_mhz"], rel=1e-12)
    assert obs.period[[0, -1]] == pytest.approx(known["first_last_period_s"], rel=1e-12, abs=0)
    assert obs.header.epochs[0] == pytest.approx(known["first_epoch_mjd"], abs=1e-10)
    assert (obs.weights == 0).sum() == known["zero_weights"]


@pytest.mark.parametrize("name", REFERENCE)
def test_profile_agrees_with_psrchive(name):
    obs, profile = (
        load(real(name), backend="builtin"),
        np.load(real("reference_profiles.npz"))[name],
    )
    assert abs(obs.profile() - profile).max() < 1e-3 * np.ptp(profile)


def assert_is_accepted(name):
    result = measured(name)
    assert result.status == "ok", result.reason
    assert ACCEPTED[name]["range"], f"{name} has no pulse"
    low, high = ACCEPTED[name]["range"]
    assert low <= result.dm <= high, name


@pytest.mark.parametrize("name", [name for name in ACCEPTED if not ACCEPTED[name]["may_decline"]])
def test_entropy_is_the_accepted_one(name):
    assert_is_accepted(name)


def test_marginal_archives_are_never_wrong_and_j0738_is_right():
    marginal = [name for name in ACCEPTED if ACCEPTED[name]["may_decline"]]
    answered = [name for name in marginal if measured(name).status == "ok"]
    assert "fold/J0738-4042_IAR_60sub.std" in answered
    for name in answered:
        assert_is_accepted(name)


@pytest.mark.parametrize(
    ("part", "status"),
    [("J1550", "no_detection"), ("J1740", "interference"), ("J2048", "unconstrained")],
)
def test_hopeless_archives_say_why(part, status):
    [name] = [name for name in REFERENCE if part in name]
    assert {one.status for one in measured(name).indicators.values()} == {status}


@pytest.mark.parametrize("part", ["J0255", "J0437", "J0737", "J0837", "J1757", "J1909", "SIM"])
def test_snr_agrees_with_pdmp(part):
    names = [name for name in REFERENCE if name.startswith(f"fold/{part}")]
    assert names
    for name in names:
        ours, pdmp = measured(name)["snr"], REFERENCE[name]["pdmp"]
        assert ours.status == "ok" and abs(ours.dm - pdmp["dm"]) < pdmp["err"]
        assert ours.details["snr"] == pytest.approx(pdmp["snr"], rel=0.1)


def test_snr_gains_on_pdmp_where_rfi_at_dm_zero_is_subtracted():
    name = "fold/J1243-6423_IAR_60sub.std"
    ours, pdmp = measured(name), REFERENCE[name]["pdmp"]
    assert "subtracted" in ours.warnings[0]
    assert ours["snr"].status == "ok" and abs(ours["snr"].dm - pdmp["dm"]) < pdmp["err"]
    assert 1 < ours["snr"].details["snr"] / pdmp["snr"] < 1.25


def measure_odd_and_even_channels(name):
    obs = load(real(name), backend="builtin")
    is_odd = np.arange(obs.shape[1]) % 2
    odd = measure(replace(obs, weights=obs.weights * is_odd), "entropy")
    even = measure(replace(obs, weights=obs.weights * (1 - is_odd)), "entropy")
    assert odd.status == even.status == "ok", name
    return odd, even


def difference_in_sigmas(odd, even):
    """The yardstick is `err`. The halves span one band, so they share what `err_sys` covers."""
    return (odd.dm - even.dm) / np.hypot(odd.err, even.err)


def test_odd_and_even_channels_agree_within_their_statistical_errors():
    names = [name for name in REFERENCE if name.startswith(("fold/J", "fold/FRB"))]
    names = [name for name in names if name != J1713 and measured(name).status == "ok"]
    assert len(names) >= 13
    sigmas = np.array(
        [difference_in_sigmas(*measure_odd_and_even_channels(name)) for name in names]
    )
    assert abs(sigmas).max() < 3
    # With true errors, the rms of 13 differences is in this range 97 times in 100.
    assert 0.6 < np.sqrt(np.mean(sigmas**2)) < 1.5


def test_odd_and_even_channels_of_j1713_disagree_by_14_statistical_errors():
    """A known limit: on this average portrait, with S/N over 10,000, `err` is far too small.

    Only `err_total` covers the difference. If `err` is mended, the file belongs in the test above.
    """
    odd, even = measure_odd_and_even_channels(J1713)
    assert 10 < abs(difference_in_sigmas(odd, even)) < 17
    assert abs(odd.dm - even.dm) < min(odd["entropy"].err_total, even["entropy"].err_total)


def test_every_indicator_corrects_a_wrong_header():
    result = measured(J0255, "all")
    assert len(result.indicators) >= 9
    for one in result.indicators.values():
        assert one.status == "ok" and 17.9 < one.dm < 18.0


@pytest.mark.parametrize(
    "names",
    [
        (J0255, "derived/J0255-5304_dedispersed.ar"),
        (J1909, "derived/J1909-3744_dedispersed.ar"),
        (J1909, "derived/J1909-3744_dedispersed_at_10.395.ar"),
        (J1909, "derived/J1909-3744_timer.ar"),
        ("derived/burst_Stokes.ar", "derived/burst_PPQQ.ar"),
        ("derived/burst_Stokes.ar", "derived/burst_Coherence.ar"),
    ],
)
def test_storage_does_not_matter(names):
    first, second = map(measured, names)
    for name, one in first.indicators.items():
        assert one.status == second[name].status == "ok"
        assert second[name].dm == pytest.approx(one.dm, abs=0.05 * one.err)


def test_barycentric_dm_matches_the_catalogue():
    result = measured(J1909)
    assert result.status == "ok"
    assert result.dm / result.doppler == pytest.approx(REFERENCE[J1909]["catalogue_dm"], abs=3e-4)


def test_indicators_that_differ_within_their_total_errors_are_not_said_to_disagree():
    result = measured(J0255, "entropy,phase")
    assert result.disagree and "disagree" not in table(result)
    tight = {name: replace(one, err_sys=0.001) for name, one in result.indicators.items()}
    assert "indicators disagree" in table(replace(result, indicators=tight))


def test_update_rotates_as_psrchive_does():
    update_archive(real("derived/J1909-3744_dedispersed.ar"), 10.395, "new.ar", backend="builtin")
    ours, theirs = load("new.ar"), load(real("derived/J1909-3744_dedispersed_at_10.395.ar"))
    assert ours.header_dm == 10.395
    assert abs(ours.row(0) - theirs.row(0)).max() < 5e-5 * np.ptp(theirs.row(0))


@pytest.mark.parametrize("name", ["FRB180417_ASKAP.fil", "FRB180417_ASKAP.fits"])
def test_blind_search_finds_the_burst(name):
    result = measure(real(f"search/{name}"), "entropy", dm_range=(1, 900))
    assert result.status == "ok" and 470 < result.dm < 480
    assert result.arrival == pytest.approx(1602 * 0.00126647, abs=0.005)
    assert not result.warnings


def test_flipped_band_is_named_and_tried_both_ways(run):
    ran = run(
        real("search/FRB180417_ASKAP_flippedband.fits"),
        "-i",
        "entropy",
        "--json",
        "--dm-range",
        400,
        600,
    )
    assert "CHAN_BW is +1" in ran.err and "DAT_FREQ descends" in ran.err
    entropy = ran.results[0]["indicators"]["entropy"]
    assert entropy["status"] == "ok" and 470 < entropy["dm"] < 480


def test_interference_in_search_data_gives_no_dm():
    assert measure(real(CRAB), "entropy").status == "interference"


def test_four_bit_samples_read_as_in_sigpyproc():
    readers = pytest.importorskip("sigpyproc.readers")
    theirs = readers.PFITSReader(str(real(CRAB))).read_block(0, 4096).data
    np.testing.assert_allclose(
        load(real(CRAB)).row(0), theirs * 2**0.5, rtol=1e-5
    )  # it scales AA + BB


def test_four_bit_samples_follow_the_definition():
    row = fits.getdata(real(CRAB), "SUBINT")[1]
    raw = (np.unpackbits(row["DATA"]).reshape(-1, 4) @ [8, 4, 2, 1]).reshape(2048, 4, 416)
    values = (raw - 7.5) * row["DAT_SCL"].reshape(4, 416) + row["DAT_OFFS"].reshape(4, 416)
    np.testing.assert_allclose(
        load(real(CRAB)).row(0, 2048), values[:, :2].sum(axis=1).T, rtol=1e-5
    )


def test_dedispersed_arrays_with_nan_channels():
    waterfall = np.load(real("search/B0355+54_CHIME_DM57.2403.npy"))
    freqs = 400.1953125 + 3.125 * (np.arange(128) + 0.5)
    obs = Observation(waterfall, freqs, 0.00098304, removed_dm=57.2403)
    result = measure(obs, "entropy,phase")
    assert result.status == "ok" and result.dm == pytest.approx(57.142, abs=0.5)
    assert abs(result["phase"].dm - 57.142) < result["phase"].err  # Its curve has two peaks.


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("B1855+09_Arecibo_PUPPI430_template.sm", "one channel"),
        ("J1934+2145_GBT_VEGAS_zero_rows.fits", "no rows"),
    ],
)
def test_unusable_files_are_explained(run, name, cause):
    run(real(f"other/{name}"), "--backend", "builtin").assert_one_line(name, cause)


def test_timer_needs_psrchive_to_be_written(run):
    ran = run(
        "update",
        real("derived/J1909-3744_timer.ar"),
        "--dm",
        10,
        "-O",
        "out",
        "--backend",
        "builtin",
    )
    ran.assert_one_line("needs PSRCHIVE")


def test_standard_profile_as_template():
    template = real("other/J0437-4715_MeerKAT_4pol_template.std")
    result = measure(real("fold/J0437-4715_IAR_60sub.pfd"), "template", template=template)
    assert result.status == "ok" and result.dm == pytest.approx(2.645, abs=0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in DOWNLOADABLE if name.startswith("par/")])
def test_real_ephemerides_change_by_one_line_that_pint_reads(name):
    path = real(name)
    shutil.copyfile(path, "x.par")
    update_par("x.par", 12.3456789, err=0.00012)
    with open("x.par", "rb") as file:
        old, new = path.read_bytes().splitlines(True), file.readlines()
    [changed] = [line for line in new if line not in old]
    assert [x for x in new if x != changed] == [x for x in old if x.split()[:1] != [b"DM"]]

    models = pytest.importorskip("pint.models")
    pytest.importorskip("pint.logging").setup(level="CRITICAL")
    model = models.get_model("x.par", allow_tcb="raw", allow_T2=True)
    assert (float(model.DM.value), float(model.DM.uncertainty_value)) == pytest.approx(
        (12.3456789, 0.00012)
    )


def test_mean_of_rows_full_of_interference_is_right_for_four_archives_and_declined_for_the_rest():
    for name in (name for name in REFERENCE if "_IAR_" in name):
        result = measure(real(name), "entropy", per_pulse=True, backend="builtin")
        if name.startswith(("fold/J0437", "fold/J0738", "fold/J0837", "fold/J1243")):
            assert result.status == "ok", name
            assert abs(result.dm - result.header_dm) < 3 * result.err, name
        else:
            assert result.status != "ok", name
