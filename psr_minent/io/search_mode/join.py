"""Search-mode files as one observation. Only two files of each band are ever open."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import MinentError, file_error
from ...observation import LazyData, Observation, Start, Stored
from .join_channels import side_by_side
from .timeline import CLOCK_SLACK_SECONDS, JOIN_CURE, MOST_MISSING, Timeline

_OPEN = 2  # files kept open: a read can straddle two
_SAME_CHANNEL = 1e-6  # of a frequency: the rounding of single precision
_SAME_TSAMP = 1e-7
_SAME_POINTING = 1 / 60  # degrees: under the spacing of any receiver's beams


@dataclass(frozen=True)
class Part:
    """The little that has to be known of a file to find its place among the others."""

    file: str
    start: Start
    nchan: int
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
            "number of polarisations": header.npol,
            "polarisation state": header.state,
            "refdm": header.refdm,
        }
        band = float(obs.freqs[0, 0]), float(obs.freqs[0, -1])
        return cls(
            file=header.file,
            start=header.start,
            nchan=obs.shape[1],
            nsamp=obs.shape[2],
            tsamp=float(obs.tsamp[0]),
            band=band,
            position=obs.position,
            facts=tuple(facts.items()),
        )

    def has_channels_of(self, other: "Part") -> bool:
        """Whether the two are of the same band, and so can only follow each other."""
        same_ends = np.allclose(self.band, other.band, rtol=_SAME_CHANNEL, atol=0)
        return self.nchan == other.nchan and bool(same_ends)

    def difference(self, other: "Part") -> str | None:
        """The first thing that shows `other` to be of another observation."""
        for (what, mine), (_, theirs) in zip(self.facts, other.facts):
            if mine != theirs:
                return f"{what} ({theirs!r}, not {mine!r})"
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
        return 0 if abs(gap) * self.tsamp <= CLOCK_SLACK_SECONDS else round(gap)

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
            is_alike = one.has_channels_of(later) and not one.difference(later)
            if near and is_alike and not one.overlaps(later):
                return one.file, later.file
    return None


def join(names: Sequence[str], read: Callable[[str], Observation]) -> Observation:
    """The files, each opened by `read`, placed by their clocks and bands. Gaps read as NaN."""
    bands: list[_Band] = []
    for name in names:
        obs = read(name)
        part = _part(obs)
        if bands and (difference := bands[0].parts[0].difference(part)):
            raise file_error(name, f"differs from {names[0]} in its {difference}", JOIN_CURE)
        band = next((one for one in bands if one.parts[0].has_channels_of(part)), None)
        if band is None:
            bands.append(band := _Band(weights=obs.weights[0]))
        band.add(part, obs)
    in_time = [_in_time(band, read) for band in bands]
    return in_time[0] if len(in_time) == 1 else side_by_side(in_time)


@dataclass
class _Band:
    """The files with the same channels: their best `weights`, and the files of each warning."""

    weights: np.ndarray
    parts: list[Part] = field(default_factory=list)
    warnings: dict[str, list[str]] = field(default_factory=dict)

    def add(self, part: Part, obs: Observation) -> None:
        self.parts.append(part)
        self.weights = np.maximum(self.weights, obs.weights[0])
        for warning in obs.header.warnings:
            self.warnings.setdefault(warning, []).append(part.file)


def _in_time(band: _Band, read: Callable[[str], Observation]) -> Observation:
    """One band's files, in the order of their clocks."""
    opened = functools.lru_cache(_OPEN)(read)
    parts = in_order(band.parts)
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
        warning if len(files) == len(parts) else f"in {files[0]}, {warning}"
        for warning, files in band.warnings.items()
    ]
    said += timeline.gap_warnings(tsamp, "between the files")
    return replace(
        first,
        data=LazyData((1, nchan, timeline.nsamp), read_stretch, stored, threadsafe=True),
        weights=band.weights,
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
            raise file_error(later.file, f"overlaps {one.file} by {seconds:.6g} s", JOIN_CURE)
    gaps, sizes = [one.gap_before(later) for one, later in pairs], [part.nsamp for part in parts]
    if sum(gaps) > MOST_MISSING * sum(sizes):
        raise _far_apart(*pairs[gaps.index(max(gaps))])
    starts = np.cumsum([0, *np.add(sizes[:-1], gaps)]).astype(int)
    stops = np.minimum(starts + sizes, [*starts[1:], starts[-1] + sizes[-1]])
    return Timeline(np.arange(len(parts)), starts, stops)


def _far_apart(one: Part, later: Part) -> MinentError:
    seconds = one.gap_before(later) * one.tsamp
    cause = f"starts {seconds:.6g} s after {one.file} ends, far longer than all the data last"
    return file_error(later.file, cause, JOIN_CURE)
