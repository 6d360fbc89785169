"""Fit every epoch's DM, and the offsets that they share, by linear least squares.

Each band gives an equation for its DM and, if it is tied, another for its phase:

    dm    = DM + receiver's offset
    turns = φ + slope × (DM − trial_dm) + lever × receiver's offset + set-up's offset

DM and φ are the epoch's own unknowns, where φ is the phase that all its bands share. Divided by
their errors, an epoch's equations are y = A (DM, φ) + B δ, where δ is the change of the offsets
from their prior values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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


class _TieEquation(NamedTuple):
    """One measured `value` with its 1σ, and its derivatives by DM, by φ and by named offsets."""

    value: float
    err: float
    by_dm: float
    by_phase: float
    by_offset: Mapping[str, float]


class _EpochEquations(NamedTuple):
    """An epoch's y (n,), A (n, 1 or 2) and B (n, noffset). If it is not tied, A lacks φ."""

    values: np.ndarray
    epoch_design: np.ndarray
    offset_design: np.ndarray


class _EliminatedEpoch(NamedTuple):
    """An epoch once its own unknowns are eliminated.

    dm, noise_err: its DM and the 1σ of that, at the offsets' prior values.
    dm_gradient: (noffset,) how that DM moves with each offset.
    residuals, offset_design: the parts of y and B that its own unknowns cannot fit.
    freedom: its equations less its own unknowns.
    """

    dm: float
    noise_err: float
    dm_gradient: np.ndarray
    residuals: np.ndarray
    offset_design: np.ndarray
    freedom: int


def fit_series(epochs: Sequence[EpochBands], phases: TiedPhases, prior: Offsets) -> SeriesFit:
    """Fit the epochs and the offsets together. Only the epochs in `phases` are tied.

    Each epoch's own unknowns are projected out first, so the work grows only as their number.
    """
    eliminated = [
        _eliminate_epoch(bands, phases.get(index, {}), prior) for index, bands in enumerate(epochs)
    ]

    # Write δ = Ru, where R is the prior's covariance root. The prior is then the equations u = 0,
    # which go beneath the data's. If that stack is QT, the posterior's root is R T⁻¹.
    noffset = len(prior.names)
    design = np.vstack([epoch.offset_design for epoch in eliminated])
    residuals = np.concatenate([epoch.residuals for epoch in eliminated])
    basis, triangle = np.linalg.qr(np.vstack([design @ prior.covariance_root, np.eye(noffset)]))
    root = prior.covariance_root @ np.linalg.inv(triangle)
    change = root @ (basis[:-noffset].T @ residuals)

    dm_gradients = np.array([epoch.dm_gradient for epoch in eliminated])
    chi2 = [np.sum((epoch.residuals - epoch.offset_design @ change) ** 2) for epoch in eliminated]
    return SeriesFit(
        dms=np.array([epoch.dm for epoch in eliminated]) + dm_gradients @ change,
        noise_errors=np.array([epoch.noise_err for epoch in eliminated]),
        dm_gradients=dm_gradients,
        chi2=np.array(chi2),
        freedom=np.array([epoch.freedom for epoch in eliminated]),
        offsets=replace(prior, values=prior.values + change, covariance_root=root),
    )


def _eliminate_epoch(
    bands: EpochBands, phases: Mapping[int, float], prior: Offsets
) -> _EliminatedEpoch:
    """Solve for one epoch's own unknowns by the QR factorisation A = QT, and project them out.

    They are T⁻¹Qᵀ (y − Bδ), and they leave the residuals (1 − QQᵀ) (y − Bδ).
    """
    reference_dm = bands[0].dm
    values, epoch_design, offset_design = _equations(bands, phases, prior, reference_dm)
    basis, triangle = np.linalg.qr(epoch_design)
    dm_weights = np.linalg.solve(triangle, basis.T)[0]
    nequation, nunknown = epoch_design.shape
    return _EliminatedEpoch(
        dm=reference_dm + dm_weights @ values,
        noise_err=float(np.linalg.norm(dm_weights)),
        dm_gradient=-dm_weights @ offset_design,
        residuals=values - basis @ (basis.T @ values),
        offset_design=offset_design - basis @ (basis.T @ offset_design),
        freedom=nequation - nunknown,
    )


def _equations(
    bands: EpochBands, phases: Mapping[int, float], prior: Offsets, reference_dm: float
) -> _EpochEquations:
    """One epoch's equations in units of their errors, with its DM counted from `reference_dm`."""
    equations = []
    for index, band in enumerate(bands):
        dm_equation = _TieEquation(
            value=band.dm - reference_dm,
            err=band.err,
            by_dm=1.0,
            by_phase=0.0,
            by_offset={band.receiver: 1.0},
        )
        equations.append(dm_equation)
        if band.phase and index in phases:
            phase_equation = _TieEquation(
                value=phases[index] - band.phase.slope * (reference_dm - band.phase.trial_dm),
                err=band.phase.err,
                by_dm=band.phase.slope,
                by_phase=1.0,
                by_offset={band.receiver: band.phase.lever, band.phase.setup: 1.0},
            )
            equations.append(phase_equation)

    values = np.array([equation.value for equation in equations])
    errors = np.array([equation.err for equation in equations])
    epoch_columns = [[equation.by_dm for equation in equations]]
    if phases:
        epoch_columns.append([equation.by_phase for equation in equations])
    offset_design = np.array(
        [[equation.by_offset.get(name, 0.0) for name in prior.names] for equation in equations]
    )
    weights = 1 / errors[:, None]
    return _EpochEquations(
        values=(values - offset_design @ prior.values) / errors,
        epoch_design=np.transpose(epoch_columns) * weights,
        offset_design=offset_design * weights,
    )
