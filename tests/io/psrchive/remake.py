"""Remake the files here, with PSRCHIVE and its bindings: python -m tests.io.psrchive.remake

A simulated pulse is given four polarisations and a predictor, and PSRCHIVE rewrites it in several
forms. answers.json holds what PSRCHIVE then reads in each, and what pdmp finds.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psrchive
from astropy.io import fits

from compare import peers
from psr_minent import simulate

from ... import fits_edits

HERE = Path(__file__).parent
POLYCO = {
    "DATE_PRO": ("24A", "UNSET"), "POLYVER": ("16A", "1"), "NSPAN": ("I", 60), "NCOEF": ("I", 3),
    "NPBLK": ("I", 1), "NSITE": ("8A", "7"), "REF_FREQ": ("D", 1400.0), "PRED_PHS": ("D", 0.0),
    "REF_MJD": ("D", 60000.005), "REF_PHS": ("D", 0.25), "REF_F0": ("D", 10.0),
    "LGFITERR": ("D", -6.0), "COEFF": ("15D", [0, 0.02, 1e-4, *[0] * 12]),
}  # fmt: skip
T2PREDICT = """ChebyModelSet 1 segments
ChebyModel BEGIN
PSRNAME J0000+0000
SITENAME pks
TIME_RANGE 59999.95 60000.05
FREQ_RANGE 1200 1600
DISPERSION_CONSTANT -1120332.0
NCOEFF_TIME 3
NCOEFF_FREQ 2
COEFFS 4000.5 0.01
COEFFS 86401.3 0.002
COEFFS 0.4 0
ChebyModel END""".splitlines()


def source(path, predictor):
    """The pulse at DM 30 with 27 in its header, in Stokes IQUV."""
    simulate(path, dm=30, header_dm=27, nrow=2, nchan=8, nbin=64, width=0.06, snr=200)
    cube = fits_edits.samples(path) * np.array([1, 0.5, -0.3, 0.2])[:, None, None]
    with fits_edits.editing(path) as hdus:
        fits_edits.set_samples(hdus, cube, "IQUV")
        fits_edits.set_columns(hdus, "SUBINT", DAT_WTS=("E", [[1, 1, 0, 1, 2, 1, 1, 1]] * 2))
        hdus[0].header.update(BACKEND="sim", FRONTEND="sim", TELESCOP="Parkes")  # short, for Timer
        hdus["HISTORY"].data["NPOL"], hdus["HISTORY"].data["POL_TYPE"] = 4, "IQUV"
        if predictor == "POLYCO":
            columns = [fits.Column(key, kind, array=[x]) for key, (kind, x) in POLYCO.items()]
        else:
            columns = [fits.Column("PREDICT", "128A", array=T2PREDICT)]
        hdus.insert(2, fits.BinTableHDU.from_columns(columns, name=predictor))
    return psrchive.Archive.load(path)


def answers(path):
    archive = psrchive.Archive.load(str(path))
    found = {
        "state": archive.get_state(),
        "npol": archive.get_npol(),
        "dedispersed": archive.get_dedispersed(),
        "header_dm": archive.get_dispersion_measure(),
        "freqs": archive.get_frequencies().tolist(),
        "weights": archive.get_weights().tolist(),
        "periods": [row.get_folding_period() for row in archive],
        "epochs": [row.get_epoch().in_days() for row in archive],
    }
    if "timer" not in path.name:  # which has no position, so pdmp would need tempo's list of sites
        grid = "-dr", 20, "-ds", 0.1, "-pr", 1e-6, "-ps", 1e-5
        found["pdmp"] = vars(peers.pdmp("pdmp", str(path), *grid))
    archive.pscrunch()
    archive.dedisperse()
    mean = np.einsum("rc,rcb->b", archive.get_weights(), archive.get_data()[:, 0])
    return found | {"profile": (mean / archive.get_weights().sum()).astype(float).round(4).tolist()}


def main():
    with tempfile.TemporaryDirectory() as folder:
        source(f"{folder}/a", "POLYCO").unload(str(HERE / "stokes_polyco.ar"))
        archive = source(f"{folder}/b", "T2PREDICT")
        archive.convert_state("Coherence")
        archive.unload(str(HERE / "coherence_t2predict.ar"))
        archive = source(f"{folder}/c", "POLYCO")
        archive.pscrunch()
        archive.dedisperse()
        archive.unload(str(HERE / "dedispersed.ar"))
        archive.set_dispersion_measure(31.0)
        archive.dedisperse()
        archive.unload(str(HERE / "dedispersed_at_31.ar"))
        archive = source(f"{folder}/d", "POLYCO")
        archive.convert_state("Coherence")
        archive.unload(f"{folder}/timer.ar")
        subprocess.run(["pam", "-a", "Timer", "-u", HERE, f"{folder}/timer.ar"], check=True)
    lines = [f'"{path.name}": {json.dumps(answers(path))}' for path in sorted(HERE.glob("*.ar"))]
    (HERE / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
