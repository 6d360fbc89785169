"""Consecutive search-mode files as one observation. Only two of them are ever open."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import MinentError, file_error
from ..observation import LazyData, Observation, Start, Stored
from .timeline import MOST_MISSING, Timeline

_OPEN = 2  # files kept open: a read can straddle two
_CLOCK_SLACK = 1e-6  # seconds: the last digit of an MJD in double precision
_SAME_CHANNEL = 1e-6  # of a frequency: the rounding of single precision
_SAME_TSAMP = 1e-7
_SAME_POINTING = 1 / 60  # degrees: under the spacing of any receiver's beams
_CURE = "give --join only the parts of one observation"


@dataclass(frozen=True)
class Part:
    """The little that has to be known of a file to find its place among the others."""

    file: str
    start: Start
    nsamp: int
    tsamp: float
    band: tuple[float, float]  # MHz, of the first and last channels
    position: tuple[float, float] | None
    facts: tuple[tuple[str, object], ...]  # (name, value), alike in all parts

    @classmethod
    def of(cls, obs: Observation) -> "Part | None":
        """None for folded data, and for a time series with no start time."""
        header = obs.header
        if header.start is None:
            return None
        facts = {
            "format": header.format,
            "source": obs.source,
            "telescope": header.telescope,
            "beam": header.beam,
            "number of channels": obs.shape[1],
            "number of polarisations": header.npol,
            "polarisation state": header.state,
            "refdm": header.refdm,
        }
        band = float(obs.freqs[0, 0]), float(obs.freqs[0, -1])
        nsamp, tsamp = obs.shape[2], float(obs.tsamp[0])
        return cls(header.file, header.start, nsamp, tsamp, band, obs.position, (*facts.items(),))

    def difference(self, other: "Part") -> str | None:
        """The first thing that shows `other` to be of another observation."""
        for (what, mine), (_, theirs) in zip(self.facts, other.facts):
            if mine != theirs:
                return f"{what} ({theirs!r}, not {mine!r})"
        if not np.allclose(self.band, other.band, rtol=_SAME_CHANNEL, atol=0):
            return "band ({:.9g} to {:.9g} MHz, not {:.9g} to {:.9g})".format(
                *other.band, *self.band
            )
        if abs(other.tsamp - self.tsamp) > _SAME_TSAMP * self.tsamp:
            return f"sample time ({other.tsamp:.9g} s, not {self.tsamp:.9g})"
        # A drift scan keeps its declination only.
        if self.position and other.position:
            apart = other.position[1] - self.position[1]
            if abs(apart) > _SAME_POINTING:
                return f"position ({abs(apart):.3g} degrees away in declination)"
        return None

    def gap_before(self, later: "Part") -> int:
        """Samples from this part's end to the start of `later`; negative if they overlap."""
        gap = later.start.since(self.start) / self.tsamp - self.nsamp
        return 0 if abs(gap) * self.tsamp <= _CLOCK_SLACK else round(gap)

    def overlaps(self, later: "Part") -> bool:
        """Whether `later` starts too soon for a rounded clock or a filled last row to explain."""
        return -self.gap_before(later) > min(max(self.start.spare, 1), self.nsamp - 1)


def in_order(parts: Iterable[Part]) -> list[Part]:
    """Parts by start time. Where their clocks all restart, they go by their count of rows."""

    def by_start(parts: Iterable[Part]) -> list[Part]:
        return sorted(parts, key=lambda part: part.start.mjd())

    parts = by_start(parts)
    counted = by_start(replace(part, start=part.start.by_count()) for part in parts)
    for ordered in (parts, counted):
        if not any(one.overlaps(later) for one, later in itertools.pairwise(ordered)):
            return ordered
    return parts


def consecutive(parts: Iterable[Part]) -> tuple[str, str] | None:
    """Two files that look like parts of one observation, less than a file's length apart."""
    alike: dict[object, list[Part]] = {}
    for part in parts:
        alike.setdefault((part.facts, round(part.band[0], 2)), []).append(part)
    for group in alike.values():
        for one, later in itertools.pairwise(in_order(group)):
            near = one.gap_before(later) <= max(one.nsamp, later.nsamp)
            if near and not one.overlaps(later) and not one.difference(later):
                return one.file, later.file
    return None


def join(names: Sequence[str], read: Callable[[str], Observation]) -> Observation:
    """The files, each opened by `read`, in the order of their clocks. Gaps read as NaN."""
    opened = functools.lru_cache(_OPEN)(read)
    parts: list[Part] = []
    weights = np.zeros(1, np.float32)
    warnings: dict[str, list[str]] = {}
    for name in names:
        obs = opened(name)
        parts.append(_part(obs))
        if difference := parts[0].difference(parts[-1]):
            raise file_error(name, f"differs from {names[0]} in its {difference}", _CURE)
        weights = np.maximum(weights, obs.weights[0])
        for warning in obs.header.warnings:
            warnings.setdefault(warning, []).append(name)
    parts = in_order(parts)
    timeline, first = _timeline(parts), opened(parts[0].file)
    nchan, tsamp = first.shape[1], parts[0].tsamp

    def read_stretch(_: int, start: int, stop: int) -> np.ndarray:
        out = timeline.blank(nchan, start, stop)
        for index, begin, end, place in timeline.within(start, stop):
            obs = opened(parts[index].file)
            if obs.shape != (1, nchan, parts[index].nsamp):
                raise obs.error("changed while being read", "try again once it is complete")
            out[:, place] = obs.row(0, begin, end)
        return out

    def stored(start: int, stop: int) -> Iterator[Stored]:
        for index, begin, end, place in timeline.within(start, stop):
            data = opened(parts[index].file).data
            if isinstance(data, LazyData) and data.stored and data.shape[2] == parts[index].nsamp:
                for piece in data.stored(begin, end):
                    yield replace(piece, first=piece.first - begin + start + place.start)

    said = [
        warning if len(files) == len(names) else f"in {files[0]}, {warning}"
        for warning, files in warnings.items()
    ]
    said += timeline.gap_warnings(tsamp, "between the files")
    return replace(
        first,
        data=LazyData((1, nchan, timeline.nsamp), read_stretch, stored, threadsafe=True),
        weights=weights,
        mjd=parts[0].start.mjd(timeline.nsamp * tsamp / 2),
        header=replace(first.header, warnings=tuple(said), start=parts[0].start),
    )


def _part(obs: Observation) -> Part:
    if obs.period is not None:
        cause = "is folded, so it is not a part of one time series"
        raise obs.error(cause, "join folded bands, or search-mode files, but not both")
    if part := Part.of(obs):
        return part
    raise obs.error("has no start time to join it by", "give --join PSRFITS or filterbank files")


def _timeline(parts: list[Part]) -> Timeline:
    pairs = list(itertools.pairwise(parts))
    for one, later in pairs:
        if one.overlaps(later):
            seconds = min(-one.gap_before(later), later.nsamp) * one.tsamp
            raise file_error(later.file, f"overlaps {one.file} by {seconds:.6g} s", _CURE)
    gaps, sizes = [one.gap_before(later) for one, later in pairs], [part.nsamp for part in parts]
    if sum(gaps) > MOST_MISSING * sum(sizes):
        raise _far_apart(*pairs[gaps.index(max(gaps))])
    starts = np.cumsum([0, *np.add(sizes[:-1], gaps)]).astype(int)
    stops = np.minimum(starts + sizes, [*starts[1:], starts[-1] + sizes[-1]])
    return Timeline(np.arange(len(parts)), starts, stops)


def _far_apart(one: Part, later: Part) -> MinentError:
    seconds = one.gap_before(later) * one.tsamp
    cause = f"starts {seconds:.6g} s after {one.file} ends, far longer than all the data last"
    return file_error(later.file, cause, _CURE)
