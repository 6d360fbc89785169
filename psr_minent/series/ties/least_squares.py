"""Fit every epoch's DM, and the offsets that they share, by linear least squares.

Each band gives an equation for its DM and, if it is tied, another for its phase:

    dm    = DM + receiver's offset
    turns = φ + slope × (DM − trial_dm) + lever × receiver's offset + set-up's offset

DM and φ are the epoch's own unknowns, where φ is the phase that all its bands share. Divided by
their errors, an epoch's equations are y = A (DM, φ) + B δ, where δ is the change of the offsets
from their prior values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .measurements import EpochBands
from .offsets import Offsets

# These are the unwrapped phases in turns, by the index of the epoch and of the band in it.
TiedPhases = Mapping[int, Mapping[int, float]]


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """The fit of all the epochs.

    dms: (nepoch,) barycentric.
    noise_errors: (nepoch,) each DM's 1σ if the offsets were known.
    dm_gradients: (nepoch, noffset) how each DM moves with each offset.
    chi2, freedom: (nepoch,) each epoch's χ², and its equations less its own unknowns.
    """

    dms: np.ndarray
    noise_errors: np.ndarray
    dm_gradients: np.ndarray
    chi2: np.ndarray
    freedom: np.ndarray
    offsets: Offsets


def fit_series(epochs: Sequence[EpochBands], phases: TiedPhases, prior: Offsets) -> SeriesFit:
    """Fit the epochs and the offsets together. Only the epochs in `phases` are tied.

    Each epoch's own unknowns are projected out first, so the work grows only as their number. With
    the QR factorisation A = QT, they are T⁻¹Qᵀ (y − Bδ), and they leave (1 − QQᵀ) (y − Bδ).
    """
    dm_rows = []
    noise_errors = []
    remainders = []
    freedom = []
    for index, bands in enumerate(epochs):
        own_design, columns = _equations(bands, phases.get(index, {}), prior)
        basis, triangle = np.linalg.qr(own_design)
        dm_weights = np.linalg.solve(triangle, basis.T)[0]
        dm_rows.append(dm_weights @ columns)
        noise_errors.append(np.linalg.norm(dm_weights))
        remainders.append(columns - basis @ (basis.T @ columns))
        freedom.append(len(own_design) - len(triangle))

    stacked = np.vstack(remainders)
    offsets = prior.updated(design=stacked[:, 1:], residuals=stacked[:, 0])
    to_residuals = np.append(1, prior.values - offsets.values)
    return SeriesFit(
        dms=np.array([bands[0].dm for bands in epochs]) + np.array(dm_rows) @ to_residuals,
        noise_errors=np.array(noise_errors),
        dm_gradients=-np.array(dm_rows)[:, 1:],
        chi2=np.array([np.sum((remainder @ to_residuals) ** 2) for remainder in remainders]),
        freedom=np.array(freedom),
        offsets=offsets,
    )


def _equations(
    bands: EpochBands, phases: Mapping[int, float], prior: Offsets
) -> tuple[np.ndarray, np.ndarray]:
    """One epoch's A, which lacks φ if it is not tied, and its y and B side by side.

    Its DM is counted from its first band's.
    """

    def row(value: float, by_dm: float, by_phase: float, by_name: dict[str, float]) -> np.ndarray:
        by_offset = [by_name.get(name, 0.0) for name in prior.names]
        return np.array([by_dm, by_phase, value - by_offset @ prior.values, *by_offset])

    rows = []
    for index, band in enumerate(bands):
        rows.append(row(band.dm - bands[0].dm, 1, 0, {band.receiver: 1}) / band.err)
        if (phase := band.phase) and index in phases:
            turns = phases[index] - phase.slope * (bands[0].dm - phase.trial_dm)
            by_name = {band.receiver: phase.lever, phase.setup: 1}
            rows.append(row(turns, phase.slope, 1, by_name) / phase.err)
    table = np.array(rows)
    return table[:, : 2 if phases else 1], table[:, 2:]
