"""The zero point of one receiver: the minimum-entropy DM of the sum of its aligned archives."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import MinentError
from ..model.band import cells
from ..numerics import fourier
from ..observation import Header, Observation
from ..options import Options
from ..pipeline.whole_way import measure_observation
from .alignment import Alignment, Bands
from .tails import as_template

_MOSTLY = 0.5  # of the sum's weight has to have a harmonic, or the noise would be far from white


@dataclass(frozen=True)
class Offset:
    """By how much the DMs against a template are too high, and the total error of that."""

    dm: float
    err: float
    warning: str | None = None


def template_offset(alignment: Alignment, bands: Bands, options: Options) -> Offset:
    """If the sum gives no DM, the archives' own rough DMs stand in."""
    obs = _sum(alignment, bands)
    wanted = Options(("entropy",), clean="none", period_search="never")
    try:
        found = measure_observation(obs, replace(wanted, descatter=options.descatter))["entropy"]
    except MinentError:  # such as too few channels
        found = None
    if found and found.status == "ok" and found.dm is not None and found.err_total:
        return Offset(obs.removed_dm - found.dm, found.err_total)
    gaps, errors = np.array([(fit.dm - r.dm, r.err) for r, fit in alignment.arrivals.items()]).T
    warning = (
        f"the sum of the archives near {alignment.middle:.0f} MHz gives no DM, so their zero point "
        "is the median of their rough DMs, and its error has no systematic part"
    )
    return Offset(float(np.median(gaps)), float(np.median(errors)), warning)


def _sum(alignment: Alignment, bands: Bands) -> Observation:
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
        where, have = cells(band.freqs, low - width / 2, high + width / 2, nchan), aligned.shape[1]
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
