"""Reduce the many peaks of the plane of DM and time to one for each broad-band burst.

A bright burst gives a peak in every filter, and more wherever a track at a wrong DM cuts across it.
So the strongest peak claims the samples that its burst covers, and a weaker one counts only if it
still stands out in the sub-bands where it runs clear of all claims. A turn is the whole chunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.shifts import boxcar_sums
from .evidence import widest_broadband_stretch
from .search import Candidate

# Peaks closer than this many of their summed widths are parts of one burst.
SAME_BURST_WIDTHS = 6.0
# The boxcar that best matches a Gaussian is this many of its σ long.
BOXCAR_WIDTHS = 2.8
# From this S/N, weighting and cleaning may lift a peak over the threshold of detection.
MIN_CANDIDATE_SNR = 6.0
# A peak has to keep this S/N in the sub-bands that no stronger burst has claimed.
_MIN_UNCLAIMED_SNR = MIN_CANDIDATE_SNR - 1
# A burst goes on while the boxcars beside it have this S/N, for under this many boxcars.
_MIN_TAIL_SNR = 2.0
_MAX_TAIL_BOXCARS = 24
# A burst claims this many times as far as its emission was seen to go.
_TAIL_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class ChunkBands:
    """The sub-bands of one chunk of a time series.

    series: (nband, n) of unit noise, dedispersed at `dm`.
    slopes: (nband,) turns of delay per unit DM.
    """

    series: np.ndarray
    slopes: np.ndarray
    dm: float

    def track_phases(self, peak: Candidate, offset_widths: float = 0.0) -> np.ndarray:
        """A peak's phase (nband,) in each sub-band, or the phase so many of its widths later."""
        return peak.phase + offset_widths * peak.width + (peak.dm - self.dm) * self.slopes

    def band_snrs(self, peak: Candidate, offset_widths: float = 0.0) -> np.ndarray:
        """The S/N (nband,) of a boxcar that matches the peak, at its `track_phases`."""
        length = self.series.shape[1]
        boxcar_length = max(round(BOXCAR_WIDTHS * peak.width * length), 1)
        centres = self.track_phases(peak, offset_widths) * length
        starts = np.rint(centres - (boxcar_length - 1) / 2).astype(int) % length
        return boxcar_sums(self.series, starts, boxcar_length) / boxcar_length**0.5


@dataclass(frozen=True, eq=False)
class _BurstClaim:
    """The phases (nband,) between which a burst of this `width` lies in each sub-band."""

    first: np.ndarray
    last: np.ndarray
    width: float


def distinct_bursts(peaks: Sequence[Candidate], chunk: ChunkBands) -> list[Candidate]:
    """Keep the broad-band `peaks` that are neither part of a stronger one nor a cut across it.

    A search limits what a bright burst can score, so each gets its boxcar's S/N if that is higher.
    """
    nband = len(chunk.series)
    boxcar_snrs = np.array([chunk.band_snrs(peak).sum() / nband**0.5 for peak in peaks])
    bursts = []
    claims: list[_BurstClaim] = []
    for index in np.argsort(-boxcar_snrs):
        peak = peaks[index]
        if not _stands_clear(peak, chunk, claims):
            continue
        phases = chunk.track_phases(peak)
        claim = _BurstClaim(
            first=phases - _extent(peak, chunk, direction=-1),
            last=phases + _extent(peak, chunk, direction=1),
            width=peak.width,
        )
        claims.append(claim)
        bursts.append(replace(peak, snr=max(float(boxcar_snrs[index]), peak.snr)))
    return bursts


def _stands_clear(peak: Candidate, chunk: ChunkBands, claims: Sequence[_BurstClaim]) -> bool:
    """Whether a peak avoids the `claims` in most sub-bands, and is strong and broad in those."""
    phases = chunk.track_phases(peak)
    is_unclaimed = np.ones(len(phases), bool)
    for claim in claims:
        margin = SAME_BURST_WIDTHS / 2 * min(peak.width, claim.width) + 2 * peak.width
        is_unclaimed &= (phases < claim.first - margin) | (phases > claim.last + margin)
    snrs = chunk.band_snrs(peak)[is_unclaimed]
    if 2 * len(snrs) <= len(phases):
        return False
    is_strong = snrs.sum() > _MIN_UNCLAIMED_SNR * len(snrs) ** 0.5
    return bool(is_strong) and widest_broadband_stretch(snrs) is not None


def _extent(peak: Candidate, chunk: ChunkBands, direction: int) -> float:
    """The turns for which emission goes on, as a scattering tail does, after (1) or before (-1)."""
    min_sum = _MIN_TAIL_SNR * len(chunk.series) ** 0.5
    for boxcars in range(1, _MAX_TAIL_BOXCARS):
        widths = BOXCAR_WIDTHS * boxcars
        if chunk.band_snrs(peak, direction * widths).sum() < min_sum:
            break
    return peak.width * max(widths * _TAIL_MARGIN, SAME_BURST_WIDTHS)
