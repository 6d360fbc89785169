"""A template that release 0.2.0 saved still measures new epochs as it did then."""

import json
from pathlib import Path

import numpy as np
import pytest

from ..series.epochs import write_pair

FOLDER = Path(__file__).parent / "v0_2_0"


def write_epochs(numbers):
    """Two bands, in which the scattering time changes. The template was made from epochs 0 to 4."""
    files = []
    for number in numbers:
        tau = 0.05 * np.exp(0.3 * np.cos(2 * number))
        files += write_pair(number, 30 + 1e-4 * number, 1e-3, scattering=tau, snr=1000)
    return files


def test_a_saved_template_gives_the_same_epochs(run):
    ran = run("series", *write_epochs([5, 6]), "--template", FOLDER / "template.fits", "--json")
    [new] = json.loads(ran.out)["series"]
    [old] = json.loads((FOLDER / "series.json").read_text())["series"]
    assert new["zero_point"] == pytest.approx(old["zero_point"], abs=1e-6)
    for now, then in zip(new["epochs"], old["epochs"], strict=True):
        assert now.keys() >= then.keys() and now["joined"] == then["joined"] == "phase"
        assert now["dm_bary"] == pytest.approx(then["dm_bary"], abs=then["err"])
        for band, before in zip(now["bands"], then["bands"], strict=True):
            assert band.keys() >= before.keys()
            assert band["dm_bary"] == pytest.approx(before["dm_bary"], abs=before["err"] / 5)
        assert now["bands"][1]["tau_ratio"] == pytest.approx(then["bands"][1]["tau_ratio"], 0.01)
