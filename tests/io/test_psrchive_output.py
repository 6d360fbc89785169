"""A simulated pulse at DM 30 as real PSRCHIVE rewrote it, against PSRCHIVE's own answers."""

import json
from pathlib import Path

import numpy as np
import pytest

from psr_minent import load, measure, update_archive

from ..conftest import assert_recovers

FILES = Path(__file__).parent / "psrchive"
ANSWERS = json.loads((FILES / "answers.json").read_text())


@pytest.mark.parametrize("name", ANSWERS)
def test_reader_sees_what_psrchive_sees(name):
    obs, known = load(FILES / name, backend="builtin"), ANSWERS[name]
    for key in ("state", "npol", "dedispersed"):
        assert getattr(obs.header, key) == known[key]
    assert obs.header.format.startswith("Timer" if "timer" in name else "PSRFITS")
    assert (obs.header_dm, obs.weights.tolist()) == (known["header_dm"], known["weights"])
    np.testing.assert_allclose(obs.freqs[0], known["freqs"], rtol=1e-12)
    np.testing.assert_allclose(obs.period, known["periods"], rtol=1e-12)
    np.testing.assert_allclose(obs.header.epochs, known["epochs"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(obs.profile(), known["profile"], atol=1e-3 * np.ptp(obs.profile()))


@pytest.mark.parametrize("name", ANSWERS)
def test_every_form_gives_the_dm_and_pdmps_snr(name):
    result = measure(FILES / name, "entropy,snr", backend="builtin")
    pdmp = ANSWERS[name.replace("timer", "stokes_polyco")]["pdmp"]  # the same samples
    assert_recovers(result["entropy"], 30)
    assert abs(result["snr"].dm - pdmp["dm"]) < pdmp["err"]
    assert result["snr"].details["snr"] == pytest.approx(pdmp["snr"], rel=0.1)


def test_update_rotates_as_psrchive_does():
    update_archive(FILES / "dedispersed.ar", 31.0, "new.ar", backend="builtin")
    ours, theirs = (load(f, backend="builtin") for f in ("new.ar", FILES / "dedispersed_at_31.ar"))
    assert abs(ours.row(1) - theirs.row(1)).max() < 1e-4 * np.ptp(theirs.row(1))
