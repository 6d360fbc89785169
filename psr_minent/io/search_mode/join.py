"""Search-mode files as one observation. Only two files of each band are ever open.

See "An observation in several files" in docs/formats.md.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import file_error
from ...observation import LazyData, Observation, Start, Stored
from .join_channels import join_channels
from .timeline import CLOCK_SLACK_SECONDS, JOIN_CURE, MAX_GAP_TO_DATA_RATIO, Timeline

_MAX_OPEN_FILES = 2  # A read can straddle two files.
# Frequencies that differ by this fraction differ only by the rounding of single precision.
_FREQ_TOLERANCE = 1e-6
# Sample times that differ by this fraction are the same.
_TSAMP_TOLERANCE = 1e-7
# Pointings this close are the same: it is under the spacing of any receiver's beams.
_POINTING_TOLERANCE_DEGREES = 1 / 60


def join_files(names: Sequence[str], read: Callable[[str], Observation]) -> Observation:
    """Join files, each opened by `read`, placing them by their clocks and bands. Gaps are NaN."""
    bands: list[_BandFiles] = []
    for name in names:
        obs = read(name)
        part = _joinable_part(obs)
        difference = bands[0].parts[0].describe_difference(part) if bands else None
        if difference:
            raise file_error(name, f"differs from {names[0]} in its {difference}", JOIN_CURE)
        band = next((band for band in bands if band.parts[0].has_same_channels(part)), None)
        if band is None:
            band = _BandFiles(weights=obs.weights[0])
            bands.append(band)
        band.add(part, obs)

    joined_bands = [_join_in_time(band, read) for band in bands]
    return joined_bands[0] if len(joined_bands) == 1 else join_channels(joined_bands)


@dataclass(frozen=True)
class FilePart:
    """The little that has to be known of a file to find its place among the others.

    end_freqs: the frequencies of its first and last channels, in MHz.
    position: J2000 RA and Dec in degrees.
    setup: the (name, value) of each fact that is the same in all parts of an observation.
    """

    file: str
    start: Start
    nchan: int
    nsamp: int
    tsamp: float
    end_freqs: tuple[float, float]
    position: tuple[float, float] | None
    setup: tuple[tuple[str, object], ...]

    @classmethod
    def from_observation(cls, obs: Observation) -> "FilePart | None":
        """Describe a search-mode file. Give None if it is folded, or has no start time."""
        header = obs.header
        if header.start is None:
            return None
        setup = {
            "format": header.format,
            "source": obs.source,
            "telescope": header.telescope,
            "beam": header.beam,
            "number of polarisations": header.npol,
            "polarisation state": header.state,
            "refdm": header.refdm,
        }
        _, nchan, nsamp = obs.shape
        return cls(
            file=header.file,
            start=header.start,
            nchan=nchan,
            nsamp=nsamp,
            tsamp=float(obs.tsamp[0]),
            end_freqs=(float(obs.freqs[0, 0]), float(obs.freqs[0, -1])),
            position=obs.position,
            setup=tuple(setup.items()),
        )

    def has_same_channels(self, other: "FilePart") -> bool:
        """Whether the two are of the same band, and so can only follow each other."""
        has_same_ends = np.allclose(self.end_freqs, other.end_freqs, rtol=_FREQ_TOLERANCE, atol=0)
        return self.nchan == other.nchan and bool(has_same_ends)

    def describe_difference(self, other: "FilePart") -> str | None:
        """Name the first thing that shows `other` to be of another observation, if any does."""
        for (name, value), (_, other_value) in zip(self.setup, other.setup):
            if value != other_value:
                return f"{name} ({other_value!r}, not {value!r})"
        if abs(other.tsamp - self.tsamp) > _TSAMP_TOLERANCE * self.tsamp:
            return f"sample time ({other.tsamp:.9g} s, not {self.tsamp:.9g})"
        if self.position and other.position:
            # A drift scan keeps its declination only.
            _, dec = self.position
            _, other_dec = other.position
            separation = abs(other_dec - dec)
            if separation > _POINTING_TOLERANCE_DEGREES:
                return f"position ({separation:.3g} degrees away in declination)"
        return None

    def gap_before(self, later: "FilePart") -> int:
        """The samples from this part's end to the start of `later`; negative if they overlap."""
        gap = later.start.since(self.start) / self.tsamp - self.nsamp
        return 0 if abs(gap) * self.tsamp <= CLOCK_SLACK_SECONDS else round(gap)

    def overlaps(self, later: "FilePart") -> bool:
        """Whether `later` starts too soon for a rounded clock or a filled last row to explain."""
        max_overlap = min(max(self.start.spare, 1), self.nsamp - 1)
        return -self.gap_before(later) > max_overlap

    def is_continued_by(self, later: "FilePart") -> bool:
        """Whether `later` looks like more of this observation, within a file's length of it."""
        return (
            self.gap_before(later) <= max(self.nsamp, later.nsamp)
            and self.has_same_channels(later)
            and self.describe_difference(later) is None
            and not self.overlaps(later)
        )


def find_consecutive_files(parts: Iterable[FilePart]) -> tuple[str, str] | None:
    """Find two files that look like consecutive parts of one observation, and name them."""
    groups: dict[object, list[FilePart]] = {}
    for part in parts:
        first_freq, _ = part.end_freqs
        groups.setdefault((part.setup, round(first_freq, 2)), []).append(part)
    for group in groups.values():
        for earlier, later in itertools.pairwise(_sort_in_time(group)):
            if earlier.is_continued_by(later):
                return earlier.file, later.file
    return None


def _joinable_part(obs: Observation) -> FilePart:
    """Describe a file that is to be joined, or refuse it."""
    if obs.period is not None:
        cause = "is folded, so it is not a part of one time series"
        raise obs.error(cause, "join folded bands, or search-mode files, but not both")
    part = FilePart.from_observation(obs)
    if part is None:
        cure = "give --join PSRFITS or filterbank files"
        raise obs.error("has no start time to join it by", cure)
    return part


@dataclass
class _BandFiles:
    """The files that have the same channels.

    weights: (nchan,) each channel's largest weight in any of them.
    files_by_warning: the files that gave each warning.
    """

    weights: np.ndarray
    parts: list[FilePart] = field(default_factory=list)
    files_by_warning: dict[str, list[str]] = field(default_factory=dict)

    def add(self, part: FilePart, obs: Observation) -> None:
        """Take in one file, without keeping it open."""
        self.parts.append(part)
        self.weights = np.maximum(self.weights, obs.weights[0])
        for warning in obs.header.warnings:
            self.files_by_warning.setdefault(warning, []).append(part.file)

    def warnings(self) -> list[str]:
        """List each warning once. Unless every file gave it, it names the first that did."""
        return [
            warning if len(files) == len(self.parts) else f"in {files[0]}, {warning}"
            for warning, files in self.files_by_warning.items()
        ]


def _join_in_time(band: _BandFiles, read: Callable[[str], Observation]) -> Observation:
    """Join one band's files, in the order of their clocks."""
    open_file = functools.lru_cache(_MAX_OPEN_FILES)(read)
    parts = _sort_in_time(band.parts)
    timeline = _place_parts(parts)
    first_obs = open_file(parts[0].file)
    nchan = first_obs.shape[1]
    tsamp = parts[0].tsamp

    def read_stretch(_row: int, start: int, stop: int) -> np.ndarray:
        out = timeline.allocate(nchan, start, stop)
        for overlap in timeline.find_overlaps(start, stop):
            part = parts[overlap.piece]
            obs = open_file(part.file)
            if obs.shape != (1, nchan, part.nsamp):
                raise obs.error("changed while being read", "try again once it is complete")
            out[:, overlap.destination] = obs.row(0, overlap.start, overlap.stop)
        return out

    def read_stored(start: int, stop: int) -> Iterator[Stored]:
        for overlap in timeline.find_overlaps(start, stop):
            part = parts[overlap.piece]
            data = open_file(part.file).data
            if isinstance(data, LazyData) and data.stored and data.shape[2] == part.nsamp:
                file_start = start + overlap.destination.start - overlap.start
                for piece in data.stored(overlap.start, overlap.stop):
                    yield replace(piece, first=file_start + piece.first)

    warnings = band.warnings() + timeline.gap_warnings(tsamp, "between the files")
    return replace(
        first_obs,
        data=LazyData((1, nchan, timeline.nsamp), read_stretch, read_stored, threadsafe=True),
        weights=band.weights,
        mjd=parts[0].start.mjd(timeline.nsamp * tsamp / 2),
        header=replace(first_obs.header, warnings=tuple(warnings), start=parts[0].start),
    )


def _sort_in_time(parts: Iterable[FilePart]) -> list[FilePart]:
    """Sort parts by start time. Where their clocks all restart, they go by their count of rows."""

    def start_mjd(part: FilePart) -> float:
        return part.start.mjd()

    by_clock = sorted(parts, key=start_mjd)
    if not _has_overlap(by_clock):
        return by_clock
    by_count = [replace(part, start=part.start.by_count()) for part in by_clock]
    by_count.sort(key=start_mjd)
    return by_clock if _has_overlap(by_count) else by_count


def _has_overlap(parts: list[FilePart]) -> bool:
    return any(earlier.overlaps(later) for earlier, later in itertools.pairwise(parts))


def _place_parts(parts: list[FilePart]) -> Timeline:
    """Place sorted parts on a timeline. Refuse them if they overlap, or lie far apart."""
    gaps = []
    for earlier, later in itertools.pairwise(parts):
        gap = earlier.gap_before(later)
        if earlier.overlaps(later):
            seconds = min(-gap, later.nsamp) * earlier.tsamp
            raise file_error(later.file, f"overlaps {earlier.file} by {seconds:.6g} s", JOIN_CURE)
        gaps.append(gap)

    sizes = [part.nsamp for part in parts]
    if sum(gaps) > MAX_GAP_TO_DATA_RATIO * sum(sizes):
        longest = gaps.index(max(gaps))
        earlier, later = parts[longest], parts[longest + 1]
        seconds = gaps[longest] * earlier.tsamp
        cause = (
            f"starts {seconds:.6g} s after {earlier.file} ends, far longer than all the data last"
        )
        raise file_error(later.file, cause, JOIN_CURE)

    starts = np.cumsum([0, *np.add(sizes[:-1], gaps)]).astype(int)
    stops = starts + sizes
    stops[:-1] = np.minimum(stops[:-1], starts[1:])  # A slight overlap is cut from the earlier.
    return Timeline(pieces=np.arange(len(parts)), starts=starts, stops=stops)
