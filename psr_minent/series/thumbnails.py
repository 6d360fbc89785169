"""The arrays for a figure of one archive."""

import numpy as np

from ..model.template.reduced_pulse import ReducedPulse
from ..numerics import fourier
from ..numerics.scan import add_bands, band_starts
from .alignment import Alignment
from .records import Record
from .tails import as_epoch
from .types import Thumbnail

_BANDS, _PHASES = 32, 256  # the most that are kept: 32 kB for an archive


def make_thumbnail(record: Record, band: ReducedPulse, alignment: Alignment | None) -> Thumbnail:
    """Aligned with the template if it was fitted, and otherwise as the search left it."""
    fit = alignment.arrivals.get(record) if alignment else None
    size = min(band.nbin, _PHASES)
    phase, dm = (fit.phase, fit.dm) if fit else (band.phase - 0.5, band.dm)
    aligned = band.aligned(phase, dm, fourier.harmonic_count(size))
    starts = band_starts(len(aligned), _BANDS)
    counts, sigma = add_bands(np.ones(len(aligned)), starts), np.sqrt(2 * aligned.shape[1])
    mix = fit.amplitudes if fit else np.ones(len(aligned))
    mix = mix / np.linalg.norm(mix)

    def profiles(spectra: np.ndarray) -> np.ndarray:
        return (fourier.to_profiles(spectra, size) / sigma).astype(np.float32)

    template = None
    if fit and alignment:
        shapes = as_epoch(alignment.shapes(band.freqs), band.freqs, fit, alignment.tail)
        template = profiles(mix * fit.amplitudes @ shapes)
    return Thumbnail(
        add_bands(band.freqs, starts) / counts,
        profiles(add_bands(aligned, starts) / np.sqrt(counts)[:, None]),
        profiles(mix @ aligned),
        template,
    )
