"""Take out of single rows the noise that all their channels share, which is a signal at DM 0.

It may be too weak to show in any one row, and yet draw each row's DM towards 0. So its power is
measured in several rows together. See "One DM per pulse" in docs/pulses.md.
"""

from dataclasses import replace

import numpy as np

from ...numerics import fourier
from ...numerics.dispersion import phase_ramp
from ...numerics.scan import Scan
from ...numerics.wiener import block_smooth, estimate_signal_power, wiener_gain
from .zero_dm_fit import MIN_SEPARATION
from .zero_dm_subtraction import MIN_CHANNELS, ZeroDmSubtraction, inflation_from_loss

# The other noise is smoothed over at least this many harmonics.
_MIN_BLOCK_SIZE = 2


def subtract_shared_noise(
    scan: Scan, amplitudes: np.ndarray, signal_power: np.ndarray
) -> ZeroDmSubtraction | None:
    """Clean the rows (nrow, nband, nharm) of a `scan`, or return None if they share no noise.

    The part of that noise which no pulse could imitate says how much of it lies under the pulse.
    That much is subtracted, and the part itself is brought down to the level of the other noise.

    amplitudes, signal_power: (nband,) and (nharm,), as in the `Pulse` of the rows' sum.
    """
    sigmas = np.sqrt(fourier.mean_power(scan.spectra[..., scan.nharm // 2 :]))
    is_live = sigmas > 0
    is_used = (is_live * amplitudes > 0).sum(axis=1) >= MIN_CHANNELS
    if not is_used.any():
        return None
    is_live, sigmas = is_live[is_used], np.where(is_live, sigmas, 1)[is_used]
    data = scan.spectra[is_used] / sigmas[..., None]

    # These unit vectors are the patterns across the band of the pulse, of a change of its DM, and
    # of what sets DM 0 apart from the pulse.
    pulse = _unit_rows(is_live * amplitudes / sigmas)
    lever = _unit_rows(pulse * (scan.slopes - (pulse**2 @ scan.slopes)[:, None]))
    zero_dm = _unit_rows(is_live)[..., None] * phase_ramp(scan.dm * scan.slopes, scan.nharm)
    overlap = _along(pulse, zero_dm)
    separation = np.maximum(1 - fourier.power(overlap), MIN_SEPARATION)
    apart = (zero_dm - pulse[..., None] * overlap[:, None]) / separation[:, None] ** 0.5

    shared = np.einsum("rnk,rnk->rk", apart.conj(), data)
    shared_power = fourier.power(shared)
    other_power = fourier.power(data).sum(axis=1) - fourier.power(_along(pulse, data))
    other_power = (other_power - shared_power).sum(axis=0) / (is_live.sum() - 2 * len(data))
    noise = np.maximum(block_smooth(other_power, _MIN_BLOCK_SIZE), 1e-30)
    excess = estimate_signal_power(shared_power.mean(axis=0) / noise, independent=len(data))

    # Pulses that change across the band, or have other DMs, show more strongly along the lever.
    nharm = len(excess)
    lever_power = fourier.power(_along(lever, data))
    if np.sum((shared_power - lever_power)[:, :nharm] / noise[:nharm]) <= 0:
        return None

    excess = np.pad(excess, (0, scan.nharm - nharm))
    under_pulse = wiener_gain(excess) * overlap / separation**0.5
    removed = 1 - (1 + excess) ** -0.5
    pattern = pulse[..., None] * under_pulse[:, None] + apart * removed
    spectra = scan.spectra.copy()
    spectra[is_used] -= pattern * shared[:, None] * sigmas[..., None]
    lost = removed * fourier.power(_along(lever, apart)).mean(axis=0)
    return ZeroDmSubtraction(
        replace(scan, spectra=spectra), inflation_from_loss(lost, signal_power)
    )


def _unit_rows(values: np.ndarray) -> np.ndarray:
    """Scale each row of `values` (nrow, nband) to a norm of 1."""
    return (values / np.linalg.norm(values, axis=1, keepdims=True)).astype(np.float32)


def _along(vectors: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The components (nrow, nharm) of each row's `spectra` along its real vector (nband,)."""
    return (vectors[:, None] @ spectra)[:, 0]
