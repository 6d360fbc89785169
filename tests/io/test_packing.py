"""Search-mode headers that mislead, and the options that overrule them."""

import struct

import numpy as np
import pytest

from psr_minent import MinentError, load, measure

from ..conftest import assert_recovers
from ..search_files import FREQS, as_bytes, bursts, filterbank, pack, psrfits

DATA = bursts()


def assert_reads(path, expected, *warned, **options):
    obs = load(path, **options)
    np.testing.assert_allclose(obs.row(0), expected.T, rtol=1e-6)
    assert len(obs.header.warnings) == len(warned)
    assert all(word in warning for word, warning in zip(warned, obs.header.warnings))


@pytest.mark.parametrize("flag", [None, b"\x01", b"\xff"])
@pytest.mark.parametrize(("dtype", "level"), [("i1", 0), ("u1", 128), ("<i2", 9), ("<u2", 32768)])
def test_the_noise_shows_the_sign_whatever_the_flag(flag, dtype, level):
    body = np.rint(level + 8 * DATA).astype(dtype)
    wrong = (flag == b"\xff") != ("i" in dtype)
    assert_reads(filterbank("a.fil", body, signed=flag), body, *["--sign"] * wrong)


def test_a_burst_past_mid_range_and_saturating_rfi_stay_unsigned():
    body = as_bytes(bursts(height=20), level=40)
    body[::9, :20], body[300:340] = 255, 0
    assert_reads(filterbank("a.fil", body, signed=b"\x01"), body)
    assert_reads("a.fil", body.view("i1"), sign="signed")


@pytest.mark.parametrize(("dtype", "level", "flag"), [("i1", -50, b"\x01"), ("u1", 78, b"\xff")])
def test_a_pulse_shows_the_sign_where_the_noise_does_not(dtype, level, flag):
    body = np.rint(level + 4 * bursts(20000, times=[1.5], height=25)).astype(dtype)
    assert_reads(filterbank("a.fil", body, signed=flag), body, "--sign")


def test_psrfits_with_signed_samples_and_no_flag():
    body = np.rint(8 * DATA).astype("i1")
    assert_reads(psrfits("a.sf", body), body, "--sign")
    nibbles = np.clip(np.rint(1.5 * DATA), -8, 7).astype(int)
    packed = pack(nibbles, 4, True).reshape(len(DATA), -1)
    assert_reads(psrfits("a.sf", packed, NBITS=4, NCHAN=32), nibbles, "--sign")


@pytest.mark.parametrize("dtype", ["<u2", ">u2", "<f4", ">f4"])
def test_wide_samples_in_either_byte_order(dtype):
    body, warned = (3000 + 90 * DATA).astype(dtype), ["--byte-order"] * (dtype[0] == ">")
    assert_reads(psrfits("a.sf", body), body, *warned)
    assert_reads(filterbank("a.fil", body), body, *warned)
    if dtype == ">u2":
        assert_reads("a.sf", body.view("<u2"), byte_order="little", sign="unsigned")
        assert_reads(filterbank("a.fil", body, order=">"), body)


def test_bit_order():
    bits = (DATA > 0).astype(int)
    packed, keys = pack(bits, 1, False).reshape(len(DATA), -1), {"NBITS": 1, "NCHAN": 32}
    assert_reads(psrfits("a.sf", packed, primary={"BACKEND": "FB_1BIT"}, **keys), bits)
    assert_reads(psrfits("a.sf", packed, **keys), bits, bit_order="low")
    assert not np.array_equal(load("a.sf").row(0), bits.T)


@pytest.mark.parametrize("high_first", [False, True])
def test_the_bandpass_shows_the_bit_order(high_first):
    bandpass = 8 + 4 * np.sin(np.arange(64) / 3)
    levels = np.clip(np.rint(bandpass + np.hstack([DATA, DATA[::-1]])), 0, 15).astype(int)
    path = filterbank("a.fil", pack(levels, 4, high_first), nbits=4, nchans=64)
    assert_reads(path, levels, *["--bit-order"] * high_first)


@pytest.mark.parametrize("zero", [127.5, -127.5])
def test_zero_off_is_subtracted_whatever_its_sign(zero):
    body = as_bytes(DATA)
    assert_reads(psrfits("a.sf", body, scales=2, ZERO_OFF=zero), 2 * (body - 127.5))


@pytest.mark.parametrize(
    ("levels", "nsum"), [((60, 45, 0, 0), 2), ((100, 10, 0, 0), 1), ((128, 128, 128, 128), 1)]
)
def test_four_unnamed_products(levels, nsum):
    body = (8 * np.stack([DATA, -DATA, DATA[::-1], -DATA[::-1]], 1) + np.c_[[*levels]]).astype("f4")
    body[:, 1] += 1
    assert_reads(filterbank("a.fil", body, nifs=4), body[:, :nsum].sum(axis=1), "--products")
    assert_reads("a.fil", body[:, 0], products="IQUV")
    assert_reads("a.fil", body[:, :2].sum(axis=1), products="AABB")


def test_products_overrule_pol_type():
    body = as_bytes(np.stack([DATA, -DATA, DATA, DATA], 1))
    assert_reads(psrfits("a.sf", body, NPOL=4, POL_TYPE="AABBCRCI"), body[:, 0], products="IQUV")


def test_unknown_keys_of_any_size_are_skipped():
    body = as_bytes(DATA)
    extra = {"gain": 2.5, "scan": 7, "observer": "Jocelyn", "on": b"\x01", "mark": b"", "ibeam": 3}
    extra["first_sample"] = struct.pack("<q", 5)
    assert_reads(filterbank("a.fil", body, **extra), body, "gain, scan, observer, on, mark, first_")
    assert load("a.fil").header.beam == "3"


@pytest.mark.parametrize("nchans", [None, 1, 512])
def test_a_time_series_is_named(run, nchans):
    filterbank("a.tim", DATA[:, :1].astype("f4"), data_type=2, nchans=nchans, foff=None)
    run("a.tim").assert_one_line("a.tim", "has one channel")


@pytest.mark.parametrize(("left", "said"), [(8, "taken out"), (-8, "taken out"), (208, "still in")])
def test_the_pulse_shows_what_refdm_means(left, said):
    result = measure(filterbank("a.fil", as_bytes(bursts(dm=left)), refdm=200.0), "entropy")
    assert_recovers(result["entropy"], left if left > 100 else 200 + left)
    assert any("refdm 200" in warning and said in warning for warning in result.warnings)


def test_refdm_that_the_pulse_does_not_settle():
    undispersed = measure(filterbank("a.fil", as_bytes(bursts(dm=0)), refdm=200.0), "entropy")
    assert undispersed.status != "ok" and "--removed-dm 200" in undispersed.warnings[-1]
    with pytest.raises(MinentError, match="give removed_dm=2000"):
        measure(filterbank("a.fil", as_bytes(DATA), refdm=2000.0), dm_range=(1900, 2300))
    filterbank("a.fil", as_bytes(DATA), refdm=100.0)
    with pytest.raises(MinentError, match="give removed_dm=100 if it was"):
        measure("a.fil", "entropy")
    assert_recovers(measure("a.fil", "entropy", removed_dm=100)["entropy"], 300)
    assert_recovers(measure("a.fil", "entropy", removed_dm=0)["entropy"], 200)


def test_options_overrule_the_band_and_the_sample_time(run):
    filterbank("a.fil", as_bytes(DATA), fch1=0.0, foff=0.0, tsamp=0.0)
    run("a.fil").assert_one_line("a.fil", "--tsamp")
    run("a.fil", "--tsamp", 1e-3).assert_one_line("a.fil", "--freqs")
    psrfits("a.sf", as_bytes(DATA)[:, ::-1], TBIN=2e-3)
    for name, band in (("a.fil", FREQS[[0, -1]]), ("a.sf", FREQS[[-1, 0]])):
        [found] = run(name, "--freqs", *band, "--tsamp", 1e-3, "-i", "entropy", "--json").results
        assert found["indicators"]["entropy"]["dm"] == pytest.approx(200, abs=2)
    assert "--tsamp 0.001" in load("a.sf").header.warnings[0]


@pytest.mark.parametrize(
    ("options", "word", "status"),
    [
        ("--freqs 1400 1400", "--freqs", 2),
        ("--tsamp 0", "--tsamp", 2),
        ("--sign maybe", "unsigned", 2),
        ("--folded --period 1 --tsamp 1", "give one", 2),
        ("--removed-dm 27 -m", "corrected header", 2),
        ("--tsamp 0.001", "is folded", 1),
        ("--bit-order low", "no packed", 1),
    ],
)
def test_options_that_do_not_fit(run, archive, options, word, status):
    run(archive, *options.split()).assert_one_line(word, status=status)
