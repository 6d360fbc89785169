"""Add one receiver's aligned archives into an observation that the main pipeline can measure."""

import numpy as np

from ...errors import MinentError
from ...numerics import fourier
from ...observation import Header, Observation
from ...options import Options
from ...pipeline.measure_observation import measure_observation
from ...portrait.sub_bands import subband_indices
from ..records import PulseSource, whole_band
from .alignment import Alignment

# The sum is measured with these options, as its archives are already cleaned and aligned.
SUM_OPTIONS = Options(("entropy",), clean="none", period_search="never")

# A harmonic is kept if this fraction of the weight has it. Otherwise the noise is far from white.
_MIN_WEIGHT_FRACTION = 0.5


def sum_archives(alignment: Alignment, pulses: PulseSource) -> Observation:
    """Add the archives in sub-bands of equal noise, as if all were dedispersed at their mean DM."""
    fits = alignment.fits
    archive_weights = np.array([record.snr**2 for record in fits])
    subband_counts, harmonic_counts = np.transpose(
        [pulses[record].spectra.shape for record in fits]
    )
    nchan = int(subband_counts.max())
    nharm = _common_harmonics(harmonic_counts, archive_weights)
    low, high = whole_band(fits)
    chan_width = (high - low) / (nchan - 1)

    spectra = np.zeros((nchan, nharm), complex)
    weights = np.zeros((nchan, nharm))
    weighted_inverse_squares = np.zeros(nchan)  # These are the sums of weight × frequency⁻².
    for record, fit in fits.items():
        pulse = pulses[record]
        amplitudes = fit.amplitudes.astype(float)
        aligned = fit.aligned(pulse, nharm)
        if alignment.tail and fit.log_tau_ratio:
            # Only the phase of the change in scattering is undone, so the noise stays as it is.
            ratio = alignment.tail.kernel_ratio(pulse.freqs, aligned.shape[1], fit.log_tau_ratio)
            aligned = aligned * ratio.conj() / abs(ratio)
        harmonics = slice(aligned.shape[1])
        channels = subband_indices(pulse.freqs, low - chan_width / 2, high + chan_width / 2, nchan)
        into_channels = (channels == np.arange(nchan)[:, None]) * amplitudes
        spectra[:, harmonics] += into_channels @ aligned
        weights[:, harmonics] += into_channels @ amplitudes[:, None]
        weighted_inverse_squares += into_channels @ (amplitudes * pulse.freqs**-2.0)

    # Each channel is placed at the centre of its signal, and scaled so that all have equal noise.
    has_data = weights[:, 0] > 0
    freqs = np.linspace(low, high, nchan)
    freqs[has_data] = (weighted_inverse_squares[has_data] / weights[has_data, 0]) ** -0.5
    spectra *= np.sqrt(weights[:, :1]) / np.maximum(weights, 1e-300)

    dm = float(np.average([fit.dm for fit in fits.values()], weights=archive_weights))
    # The sub-bands are smeared only as much as the channels that went into them.
    smearing = float(np.average([record.smearing for record in fits], weights=archive_weights))
    return Observation(
        fourier.to_profiles(spectra, 2 * nharm + 2),
        freqs,
        period=float(np.mean([record.turn for record in fits])),
        weights=has_data,
        removed_dm=dm,
        header=Header(file="the sum", dedispersed=True, coherent_dm=dm - smearing / chan_width),
    )


def entropy_dm(obs: Observation, options: Options) -> tuple[float, float] | None:
    """The `entropy` DM of a sum or a template, and its total error, if that is "ok"."""
    try:
        estimate = measure_observation(obs, options)["entropy"]
    except MinentError:  # It may have too few channels, for example.
        return None
    if estimate.status != "ok" or estimate.dm is None or not estimate.err_total:
        return None
    return estimate.dm, estimate.err_total


def _common_harmonics(counts: np.ndarray, weights: np.ndarray) -> int:
    """The most harmonics that enough of the archives have, by their `counts` and `weights`."""
    min_weight = _MIN_WEIGHT_FRACTION * weights.sum()
    return int(max(count for count in set(counts) if weights[counts >= count].sum() >= min_weight))
