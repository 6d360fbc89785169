"""The zero point: what each receiver's template is off by in DM, and whether they agree on it.

The rules are under "The zero point" in docs/series.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..errors import MinentError
from ..model.template.standard import bands_overlap
from ..numerics.means import weighted_mean
from ..options import Options
from ..pipeline.measure_observation import measure_observation
from . import ties
from .alignment import Alignment, ReducedPulses
from .summed import summed
from .tails import fit_with_tail
from .ties import NO_OFFSETS, BandMeasurement, Offsets

_DISAGREE_SIGMAS = 3.0
_UNKNOWN = 1e3  # times its error, which leaves a receiver's offset to the other measurements


@dataclass(frozen=True)
class Offset:
    """By how much the DMs against a template are too high, and the total error of that."""

    dm: float
    err: float
    warning: str | None = None


def template_offset(alignment: Alignment, bands: ReducedPulses, options: Options) -> Offset:
    """If the sum gives no DM, the archives' own rough DMs stand in."""
    obs = summed(alignment, bands)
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


def overlap_links(
    aligned: Mapping[str, Alignment], bands: ReducedPulses
) -> dict[tuple[str, str], Offset]:
    """For each two receivers whose bands overlap, the first's offset less the second's."""
    links = {}
    for pair in combinations(aligned, 2):
        narrow, wide = sorted(pair, key=lambda name: aligned[name].band[1] / aligned[name].band[0])
        if not bands_overlap(aligned[narrow].band, aligned[wide].band):
            continue
        there = _against_other(aligned[wide], aligned[narrow], bands)
        back = _against_other(aligned[narrow], aligned[wide], bands)
        if there and back:
            # The narrow band's noise cancels as far as the wide one covers it.
            whole = np.sum([fit.err**-2 for fit in aligned[narrow].arrivals.values()]) ** -0.5
            err = np.sqrt(there.err**2 + max(back.err**2 - whole**2, 0))
            links[narrow, wide] = Offset(there.dm, float(err))
    return links


def _against_other(own: Alignment, other: Alignment, bands: ReducedPulses) -> Offset | None:
    """How much higher the DMs of the archives in `own` are against the `other` template."""
    found = []
    for record, fit in own.arrivals.items():
        band = bands[record]
        if rival := fit_with_tail(band, other.shapes(band.freqs), None, None, other.tail):
            found.append((rival.dm - fit.dm, rival.err, rival.shape_change.chromatic > 0))
    if not found:
        return None
    gaps, errors, changed = np.transpose(found)
    mean = weighted_mean(gaps, errors)
    # A difference in shape between the receivers does not average down.
    return Offset(mean.value, float(np.median(errors)) if changed.mean() > 0.5 else mean.err)


def combined(zeros: Mapping[str, Offset], links: Mapping[tuple[str, str], Offset]) -> Offsets:
    """The offsets that each receiver's own sum and the `links` between receivers give."""
    offsets = NO_OFFSETS.with_more({name: (one.dm, one.err) for name, one in zeros.items()})
    for (first, second), link in links.items():
        offsets = offsets.with_difference(first, second, link.dm, link.err)
    return offsets


def reconciled(
    zeros: Mapping[str, Offset],
    links: Mapping[tuple[str, str], Offset],
    aligned: Mapping[str, Alignment],
    epochs: Sequence[Sequence[BandMeasurement]],
) -> tuple[Offsets, list[str]]:
    """`combined`, with wider errors for receivers that disagree, and a warning for each pair.

    Simultaneous `epochs` and the `links` measure the differences between the receivers' offsets.
    """
    if len(zeros) < 2:
        return combined(zeros, links), []
    widest = _UNKNOWN * max(one.err for one in zeros.values())
    unknown = {name: replace(one, err=widest) for name, one in zeros.items()}
    measured = ties.solve(epochs, combined(unknown, links)).offsets
    counts = {name: len(one.arrivals) for name, one in aligned.items()}
    errors, warnings = {name: one.err for name, one in zeros.items()}, []
    for pair in combinations(zeros, 2):
        minor, major = sorted(pair, key=lambda name: counts[name])
        difference, err = measured.difference(minor, major)
        if err > widest / 2:  # nothing links them
            continue
        if counts[minor] == 1 < counts[major]:  # no one archive sets the zero point
            errors[minor] = max(errors[minor], zeros[major].err)
        gap = difference - (zeros[minor].dm - zeros[major].dm)
        sigmas = abs(gap) / np.linalg.norm([err, zeros[minor].err, zeros[major].err])
        if sigmas > _DISAGREE_SIGMAS:
            # Either may be wrong, and the one with fewer archives is the likelier.
            for name, other in ((minor, major), (major, minor)):
                share = counts[other] / (counts[name] + counts[other])
                errors[name] = max(errors[name], float(np.hypot(zeros[name].err, share * gap)))
            warnings.append(_disagreement(aligned[minor], aligned[major], gap, float(sigmas)))
    widened = {name: replace(one, err=errors[name]) for name, one in zeros.items()}
    return combined(widened, links), warnings


def _disagreement(minor: Alignment, major: Alignment, gap: float, sigmas: float) -> str:
    first, *more = minor.arrivals
    who = f"the archives near {minor.middle:.0f} MHz give" if more else f"{first.file} gives"
    return (
        f"the bands disagree: {who} a DM that is {abs(gap):.2g} ({sigmas:.0f}σ) "
        f"{'higher' if gap > 0 else 'lower'} than those near {major.middle:.0f} MHz do; the zero "
        "point leans on the band with more archives, and its error allows for the other"
    )
