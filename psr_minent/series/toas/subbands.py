"""Add an archive's channels in a few sub-bands as PSRCHIVE does, for ordinary TOAs."""

from dataclasses import dataclass

import numpy as np

from ...detect.detection import Detection
from ...errors import MinentError
from ...numerics.scan import add_bands
from ...prepare.stack import stack_rows

# A sweep of this many widths within a sub-band blurs the pulse by 15%.
_MAX_SMEAR_WIDTHS = 2.0


@dataclass(frozen=True, eq=False)
class ToaSubBands:
    """Weighted means of neighbouring channels, in rising frequency, dedispersed at `dm`.

    spectra: (n, nharm).
    numbers: (n,) each one's place in the file's order of channels.
    starts: (n,) its first channel in `channel_freqs` (MHz) and `channel_weights`.
    row: the sub-integration, or None for the sum of them all.
    turn: its period in seconds.
    is_smeared: whether `dm` is wrong enough to blur the pulse.
    """

    spectra: np.ndarray
    numbers: np.ndarray
    starts: np.ndarray
    channel_freqs: np.ndarray
    channel_weights: np.ndarray
    dm: float
    row: int | None
    turn: float
    is_smeared: bool

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean (n, m) in each sub-band of `values` (nchan, m)."""
        return _subband_means(values, self.channel_weights, self.starts)

    @property
    def freqs(self) -> np.ndarray:
        """The weighted mean frequencies (n,), in MHz."""
        return self.mean(self.channel_freqs[:, None])[:, 0]


def add_subbands(detection: Detection, count: int, row: int | None = None) -> ToaSubBands | None:
    """Add the channels in at most `count` sub-bands; None for a `row` that holds no data.

    They have the file's weights, less any RFI, and the header's DM. If that DM would blur the
    pulse, its own is used, unless the file is dedispersed already.
    """
    obs = detection.rows.obs
    pulse = detection.pulse
    nrow, nchan, nbin = obs.shape
    count = min(count, nchan)
    sweep = abs(pulse.dm - obs.header_dm) * np.ptp(pulse.scan.slopes) / count
    header_dm_smears = count < nchan and sweep > _MAX_SMEAR_WIDTHS * pulse.width
    dm = pulse.dm if header_dm_smears and not obs.header.dedispersed else obs.header_dm

    weights = obs.weights * (detection.factors > 0)
    if row is not None:
        weights = weights * (np.arange(nrow) == row)[:, None]
    try:
        stack = stack_rows(obs, dm, weights)
    except MinentError:
        return None

    numbers = stack.channels * count // nchan
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    spectra = _subband_means(stack.scan.spectra, stack.weights, starts)
    timed_row = nrow // 2 if row is None else row
    return ToaSubBands(
        spectra=spectra.astype(np.complex64),
        numbers=numbers[starts],
        starts=starts,
        channel_freqs=stack.freqs,
        channel_weights=stack.weights,
        dm=float(dm),
        row=row,
        turn=float(obs.tsamp[timed_row] * nbin),
        is_smeared=bool(header_dm_smears and obs.header.dedispersed),
    )


def _subband_means(values: np.ndarray, weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average `values` (nchan, m) with `weights` (nchan,), in the sub-bands at `starts`."""
    return add_bands(values * weights[:, None], starts) / add_bands(weights[:, None], starts)
