"""What a file does not state is verified from its samples, or asked for."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from psr_minent import MinentError, load, measure, simulate
from psr_minent.numerics.observatory import doppler_towards

from .. import array_files, fits_edits, search_files
from ..array_files import DEDISPERSED
from ..conftest import SMALL, assert_recovers
from ..search_files import FREQS, TSAMP, as_bytes, bursts

BURST = bursts(512, times=[0.1])  # (time, channel)
BAND = {"freqs": (1500, 1200), "tsamp": TSAMP}


def entropy(source, **options):
    return measure(source, "entropy", **options)["entropy"]


def hdf5(path, mode="w"):
    return pytest.importorskip("h5py").File(path, mode)


def test_an_array_is_read_either_way_round(run):
    np.save("a.npy", DEDISPERSED.T)
    options = ["--freqs", 1500, 1200, "--tsamp", TSAMP, "--axes", "time,freq", "--json"]
    assert run("info", "a.npy", *options).results[0]["nchan"] == 32
    assert_recovers(entropy("a.npy", removed_dm=195, axes="time,freq", **BAND), 200)
    np.savez("a.npz", data=DEDISPERSED.T, freqs=FREQS, tsamp=TSAMP, removed_dm=195)
    assert_recovers(entropy("a.npz"), 200)  # the count of frequencies tells


def test_a_sweep_shows_which_axis_is_time():
    result = measure(BURST, "entropy", **BAND)
    assert_recovers(result["entropy"], 200)
    assert result.warnings == ("its pulse shows that it has 32 channels of 512 samples",)
    np.savetxt("tall", bursts(100, dm=30, times=[0.03], freqs=np.linspace(1500, 1200, 256)).T)
    assert_recovers(entropy("tall", **BAND), 30)


def test_a_table_whose_pulse_cannot_tell_needs_the_option():
    tall = bursts(100, dm=1, times=[0.05], freqs=np.linspace(1500, 1200, 256)).T
    np.savetxt("tall", tall)
    with pytest.raises(MinentError, match="give axes="):
        entropy("tall", removed_dm=199, **BAND)
    assert_recovers(entropy("tall", removed_dm=199, axes="freq,time", **BAND), 200)


def test_axes_is_refused_for_a_file_that_states_them(run, archive):
    array_files.fitburst("a.npz")
    for path in (archive, "a.npz"):
        run(path, "--axes", "time,freq").assert_one_line("leave out --axes")


def your_candidate(reduce, width, plane=False):
    """A burst of DM 200 that `your` has cut and dedispersed at DM 195, and then reduced."""
    sweep = 4148.808 * 195 * (1200**-2.0 - 1500**-2.0) / TSAMP
    length = max(int(2 * (sweep + width)), 256 * width // 2 if width > 2 else 256)
    samples = reduce(as_bytes(bursts(length, dm=5, times=[length * TSAMP / 2])).astype("f4"))
    with hdf5("a.h5") as root:
        root["data_freq_time"] = samples
        if plane:
            root["data_dm_time"] = np.zeros((4, len(samples)))
        root.attrs.update(cand_id="c", dm=195.0, width=width, tsamp=TSAMP)
        root.attrs.update(fch1=1500.0, foff=FREQS[1] - FREQS[0], nchans=32)
    return "a.h5"


def averaged(samples, factor=4):
    return samples.reshape(-1, factor, 32).mean(axis=1)


def resized(samples):
    smooth = ndimage.gaussian_filter1d(samples, 0.5, axis=0)
    return ndimage.zoom(smooth, (256 / len(samples), 1), order=1, grid_mode=True, mode="nearest")


def scaled(samples):
    return (samples - samples.mean()) / samples.std()


@pytest.mark.parametrize(
    ("reduce", "width", "plane", "factor"),
    [
        (scaled, 8, False, 1),
        (averaged, 8, False, 4),
        (lambda x: x[384:640], 8, False, 1),
        (lambda x: scaled(averaged(x)[64:192]), 8, True, 4),
    ],
    ids=["whole", "averaged", "cropped", "by the candidate maker"],
)
def test_a_candidates_sample_time_follows_from_its_length(reduce, width, plane, factor):
    path = your_candidate(reduce, width, plane)
    assert load(path).tsamp == pytest.approx(factor * TSAMP)
    assert_recovers(entropy(path), 200)


@pytest.mark.parametrize(
    ("reduce", "plane"), [(resized, False), (lambda x: scaled(resized(x)), True)]
)
def test_a_resized_candidate_needs_its_sample_time(run, reduce, plane):
    path = your_candidate(reduce, 3, plane)
    run(path).assert_one_line("--tsamp", "0.00160156 if the whole chunk was resized")
    assert_recovers(entropy(path, tsamp=0.00160156), 200)


def test_a_chime_beam_that_was_averaged(run):
    array_files.beamformed("a.h5")
    with hdf5("a.h5", "a") as root:
        root.attrs["delta_time"] = TSAMP / 16
        root["index_map/time"] = np.zeros(16 * 256)
    run("a.h5").assert_one_line("--tsamp")
    with hdf5("a.h5", "a") as root:
        root["tiedbeam_power"].attrs["time_downsample_factor"] = 16
    assert_recovers(entropy("a.h5"), 200)
    with hdf5("a.h5", "a") as root:
        root["tiedbeam_locations"] = np.rec.fromarrays([[10, 11], [5, 5]], names="ra,dec")
    run("a.h5").assert_one_line("one beam")


def test_a_catalogue_entrys_extent_does_not_time_its_calibrated_waterfall(run):
    array_files.catalogue_entry("a.h5")
    with hdf5("a.h5", "a") as root:
        del root["frb/wfall"]
    run("a.h5").assert_one_line("--tsamp")


def test_a_chime_release(run):
    np.savez("a.npz", wfall=DEDISPERSED, dt_s=TSAMP, center_freq_mhz=FREQS)
    run("a.npz").assert_one_line("--removed-dm")
    assert_recovers(entropy("a.npz", removed_dm=195), 200)
    np.savez("a.npz", wfall=DEDISPERSED, ts=np.ones(256))
    assert_recovers(entropy("a.npz", removed_dm=195, **BAND), 200)


def test_fitbursts_facts_are_checked(run):
    array_files.fitburst("a.npz", dm=0.03)
    run("a.npz").assert_one_line("--removed-dm")
    array_files.fitburst("a.npz", num_freq=64)
    run("a.npz").assert_one_line("num_freq", "--freqs")


@pytest.mark.parametrize(("sweep", "dm", "warnings"), [(8, 208, 1), (208, 208, 0), (400, 400, 1)])
def test_the_pulse_shows_whether_a_psrfits_dm_was_removed(sweep, dm, warnings):
    path = search_files.psrfits("a.sf", as_bytes(bursts(dm=sweep)), DM=200.0)
    result = measure(path, "entropy")
    assert_recovers(result["entropy"], dm)
    assert len(result.warnings) == warnings


def test_a_psrfits_dm_that_the_pulse_leaves_in_doubt_needs_the_option(run):
    path = search_files.psrfits("a.sf", as_bytes(bursts(dm=30)), DM=200.0)
    run(path).assert_one_line("--removed-dm 200", "--removed-dm 0")
    assert_recovers(entropy(path, removed_dm=0), 30)


def test_dspsrs_coherent_dm(archive):
    with fits_edits.editing(archive) as hdus:
        table = fits.BinTableHDU.from_columns([fits.Column("BW", "D", array=[400])])
        table.header.update(EXTNAME="COHDDISP", DM=27.5)
        hdus.insert(2, table)
    assert load(archive).header.coherent_dm == 27.5


def test_the_site_comes_from_the_telescopes_name(archive):
    with fits_edits.editing(archive) as hdus:
        hdus[0].header.update(ANT_X="*", ANT_Y="*", ANT_Z="*", TELESCOP="GMRT")
    obs = load(archive)
    exact = doppler_towards(obs.mjd, obs.position, (1656342.3, 5797947.8, 2073243.2))
    assert obs.doppler == pytest.approx(exact, abs=1e-10)
    assert abs(exact - doppler_towards(obs.mjd, obs.position)) > 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_damaged_floats_are_not_a_burst(seed):
    raw = bytearray(BURST.astype("f4").tobytes())
    raw[60000:60512] = np.random.default_rng(seed).bytes(512)
    damaged = np.frombuffer(raw, "f4").reshape(BURST.shape)
    assert_recovers(entropy(damaged.T, **BAND), 200)
    assert_recovers(entropy(search_files.filterbank("a.fil", damaged)), 200)


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"source": "J1713+0747"}, "is of J1713+0747"), ({"freq": 600}, "is for 412 to 788 MHz")],
)
def test_a_template_of_another_pulsar_or_band_gets_a_warning(archive, fields, words):
    for template_fields, is_warned in (({}, False), (fields, True)):
        simulate("template.ar", snr=3000, overwrite=True, **SMALL | template_fields)
        result = measure(archive, "template", template="template.ar")
        assert any(words in warning for warning in result.warnings) == is_warned


def test_a_missing_template_is_refused_even_if_unused(archive):
    with pytest.raises(MinentError, match=r"gone\.std does not exist"):
        measure(archive, template="gone.std")
    assert "not used" in measure(archive, "entropy", template=archive).warnings[0]
