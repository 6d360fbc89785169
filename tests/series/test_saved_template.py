"""A saved template gives the archives that made it the same DMs again."""

import json

import pytest
from astropy.io import fits

from ..conftest import real
from .epochs import write_epochs, write_pair

PROFILE = {"shape": "double", "width": 0.1, "evolution": 0.6, "scintillation": 3}


def assert_same_again(run, files):
    first, again = (
        json.loads(run("series", *files, "--json", option, "t.fits").out)["series"][0]["epochs"]
        for option in ("--save-template", "--template")
    )
    for old, new in zip(first, again, strict=True):
        assert new["dm_bary"] == pytest.approx(old["dm_bary"], abs=old["err"] / 10)
        assert new["notes"] == old["notes"]


@pytest.mark.parametrize(("count", "snr"), [(2, 2000), (5, 40)])
def test_one_band(run, count, snr):
    assert_same_again(run, write_epochs([30.0] * count, snr=snr, **PROFILE))


def test_two_bands_whose_scattering_changes(run):
    taus = [0.04, 0.06, 0.05, 0.035]
    pairs = [write_pair(n, scattering=tau, snr=1000) for n, tau in enumerate(taus)]
    assert_same_again(run, [file for pair in pairs for file in pair])


def test_two_gmrt_bands_at_two_epochs(run):
    names = [f"fold/J1909-3744_GMRT_{x}.fits" for x in ("b3_59590", "b5_59590", "b5_59630")]
    assert_same_again(
        run, [real(name) for name in (*names, "series/J1909-3744_GMRT_b3_59630.fits")]
    )


def test_a_template_whose_noise_is_damaged_is_refused(run):
    files = write_epochs([30.0] * 2)
    run("series", *files, "--save-template", "t.fits")
    with fits.open("t.fits", mode="update") as hdus:
        hdus["PORTRAIT"].data["VARIANCE"][3] = -1
    ran = run("series", *files, "--template", "t.fits")
    assert ran.status != 0 and "t.fits" in ran.err and "VARIANCE" in ran.err
