"""Add an archive's channels in a few sub-bands as PSRCHIVE does, for ordinary TOAs."""

from dataclasses import dataclass

import numpy as np

from ..detect.detection import Detection
from ..errors import MinentError
from ..numerics.scan import add_bands
from ..prepare.stack import stack_rows

_MAX_SMEAR_WIDTHS = 2.0  # of sweep within a sub-band, which blurs a pulse of that σ by 15%


@dataclass(frozen=True, eq=False)
class ToaSubBands:
    """Weighted means of neighbouring channels, in rising frequency, dedispersed at `dm`.

    spectra: (n, nharm).
    numbers: (n,) each one's place in the file's order of channels.
    starts: (n,) its first channel in `channel_freqs` (MHz) and `channel_weights`.
    row: the sub-integration, or None for the sum of them all. turn: its period in seconds.
    smeared: `dm` is wrong enough to blur the pulse.
    """

    spectra: np.ndarray
    numbers: np.ndarray
    starts: np.ndarray
    channel_freqs: np.ndarray
    channel_weights: np.ndarray
    dm: float
    row: int | None
    turn: float
    smeared: bool

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean (n, m) in each sub-band of `values` (nchan, m)."""
        weights = self.channel_weights[:, None]
        return add_bands(values * weights, self.starts) / add_bands(weights, self.starts)

    @property
    def freqs(self) -> np.ndarray:
        """The weighted mean frequencies (n,), in MHz."""
        return self.mean(self.channel_freqs[:, None])[:, 0]


def add_subbands(detection: Detection, count: int, row: int | None = None) -> ToaSubBands | None:
    """At most `count` sub-bands, with the file's weights less any RFI, at the header's DM.

    If that DM would blur the pulse, its own is used, unless the file is dedispersed already.
    Returns None for a `row` that holds no data.
    """
    obs, pulse = detection.rows.obs, detection.pulse
    nchan = obs.shape[1]
    count = min(count, nchan)
    sweep = abs(pulse.dm - obs.header_dm) * np.ptp(pulse.scan.slopes) / count
    smeared = count < nchan and sweep > _MAX_SMEAR_WIDTHS * pulse.width
    dm = pulse.dm if smeared and not obs.header.dedispersed else obs.header_dm
    weights = obs.weights * (detection.factors > 0)
    if row is not None:
        weights = weights * (np.arange(len(weights)) == row)[:, None]
    try:
        stack = stack_rows(obs, dm, weights)
    except MinentError:
        return None
    numbers = stack.channels * count // nchan
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    shares = stack.weights[:, None]
    spectra = add_bands(stack.scan.spectra * shares, starts) / add_bands(shares, starts)
    return ToaSubBands(
        spectra=spectra.astype(np.complex64),
        numbers=numbers[starts],
        starts=starts,
        channel_freqs=stack.freqs,
        channel_weights=stack.weights,
        dm=float(dm),
        row=row,
        turn=float(obs.tsamp[len(obs.tsamp) // 2 if row is None else row] * obs.shape[2]),
        smeared=bool(smeared and obs.header.dedispersed),
    )
