"""The sum of one receiver's aligned archives, as an observation for the main pipeline."""

import numpy as np

from ..model.template.reduced_pulse import subband_indices
from ..numerics import fourier
from ..observation import Header, Observation
from .alignment import Alignment, ReducedPulses
from .tails import as_template

_MOSTLY = 0.5  # of the sum's weight has to have a harmonic, or the noise would be far from white


def summed(alignment: Alignment, bands: ReducedPulses) -> Observation:
    """The archives added in sub-bands, as if all had been dedispersed at their mean DM."""
    fits = alignment.arrivals
    sizes = np.array([bands[one].spectra.shape for one in fits])
    strengths = np.array([one.snr**2 for one in fits])
    nchan = int(sizes[:, 0].max())
    count = max(
        n
        for n in set(sizes[:, 1])
        if strengths[sizes[:, 1] >= n].sum() >= _MOSTLY * strengths.sum()
    )
    low, high = min(one.band[0] for one in fits), max(one.band[1] for one in fits)
    width = (high - low) / (nchan - 1)
    spectra, squares = np.zeros((nchan, count), complex), np.zeros((nchan, count))
    moments = np.zeros(nchan)
    for record, fit in fits.items():
        band, amplitudes = bands[record], fit.amplitudes.astype(float)[:, None]
        aligned = as_template(band, fit, alignment.tail, count)
        where, have = (
            subband_indices(band.freqs, low - width / 2, high + width / 2, nchan),
            aligned.shape[1],
        )
        np.add.at(spectra[:, :have], where, amplitudes * aligned)
        np.add.at(squares[:, :have], where, amplitudes**2)
        np.add.at(moments, where, amplitudes[:, 0] ** 2 * band.freqs**-2.0)
    seen = squares[:, 0] > 0
    freqs = np.linspace(low, high, nchan)
    freqs[seen] = (moments[seen] / squares[seen, 0]) ** -0.5
    spectra *= np.sqrt(squares[:, :1]) / np.maximum(squares, 1e-300)  # for equal noise
    dm = float(np.average([fit.dm for fit in fits.values()], weights=strengths))
    # The sub-bands are smeared only as much as the channels that went into them.
    smearing = float(np.average([one.smearing for one in fits], weights=strengths))
    return Observation(
        fourier.to_profiles(spectra, 2 * int(count) + 2),
        freqs,
        period=float(np.mean([one.turn for one in fits])),
        weights=seen,
        removed_dm=dm,
        header=Header(file="the sum", dedispersed=True, coherent_dm=dm - smearing / width),
    )
