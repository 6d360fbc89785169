"""Read each archive once, and keep its reduced pulse on disk until it is needed."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import numpy as np

from ..detect.verdict import Verdict
from ..errors import explain, file_error, printable
from ..io.formats import load
from ..io.psrfits.clock import ArchiveTiming, read_timing
from ..model.template.reduced_pulse import ReducedPulse, reduce_pulse
from ..numerics import parallel
from ..numerics.fourier import MIN_BINS
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Observation
from ..pipeline import folded
from ..pipeline.batch import Outcome
from ..prepare.align import row_times
from ..prepare.selection import mask_channels
from . import statuses
from .settings import SeriesOptions
from .subbands import ToaSubBands, add_subbands

_UNKNOWN_DAYS = (
    60 / SECONDS_PER_DAY
)  # that a lone sub-integration is taken to last, if it is not said


@dataclass(frozen=True, eq=False)
class Record:
    """The facts of one archive, which are small enough to keep for all.

    span: first and last MJD. band: the lowest and highest MHz in use.
    channels: the MHz of all, in the file's order. ref_freq: that to which they are dedispersed.
    setup: names the instrument and its mode, within which offsets of phase are constant.
    turn: seconds that a profile covers, which is less than `period` if it is gated.
    dm, err, snr: rough, and topocentric.
    smearing: the DM that is still uncorrected within a channel, times its width in MHz.
    """

    file: str
    source: str
    mjd: float | None
    span: tuple[float, float] | None
    position: tuple[float, float] | None
    site: tuple[float, float, float] | None
    telescope: str
    setup: str
    band: tuple[float, float]
    channels: np.ndarray
    ref_freq: float
    period: float
    turn: float
    nbin: int
    dm: float
    err: float
    snr: float
    smearing: float
    verdict: Verdict
    timing: ArchiveTiming
    warnings: tuple[str, ...]


class Reduced(NamedTuple):
    """One archive's facts, its pulse for the template's fit, and that for ordinary TOAs."""

    record: Record
    band: ReducedPulse
    subbands: Sequence[ToaSubBands] = ()


def reduce_archive(
    obs: Observation, settings: SeriesOptions, timing: ArchiveTiming | None = None
) -> Reduced:
    """Find and clean the pulse in a folded observation."""
    _, nchan, nbin = obs.shape
    if (periods := obs.period) is None:
        raise obs.error("holds search-mode data, and a series needs folded archives", "fold it")
    if nchan < 2 or nbin < MIN_BINS:
        cause = f"is {nchan} × {nbin} in channels and bins, and a DM needs 2 × {MIN_BINS}"
        raise obs.error(cause, "use a less scrunched file")
    options, timing = settings.options, timing or ArchiveTiming()
    lags = np.zeros(obs.shape[0]) if timing.lags is None else timing.lags
    if lags.any():
        obs = replace(obs, offsets=obs.offsets + lags[:, None])
    detection = folded.detect_in_folded(mask_channels(obs, options), options)
    if detection.drift and detection.drift.is_applied:  # the predictor does not describe these data
        lags = lags + detection.drift.lateness(row_times(obs))
        timing = replace(timing, clock=None)
    if timing.bin0_times is not None:  # each row has been moved earlier by its lag
        timing = replace(timing, bin0_times=timing.bin0_times + lags)
    band = reduce_pulse(detection.pulse)
    header, width = obs.header, float(np.ptp(obs.freqs[0])) / (nchan - 1)
    mode = f"{obs.ref_freq:.0f} MHz {nchan}x{nbin}"
    verdict = statuses.UNDATED if obs.mjd is None else detection.verdict
    record = Record(
        file=header.file,
        source=obs.source,
        mjd=obs.mjd,
        span=timing.span or _span(obs),
        position=obs.position,
        site=header.site,
        telescope=header.telescope,
        setup=" ".join(filter(None, [header.telescope, timing.frontend, timing.backend, mode])),
        band=(float(band.freqs[0]), float(band.freqs[-1])),
        channels=obs.freqs[0].copy(),
        ref_freq=obs.ref_freq,
        period=float(periods.mean()),
        turn=float(obs.tsamp[len(obs.tsamp) // 2] * nbin),
        nbin=nbin,
        dm=band.dm,
        err=band.err,
        snr=band.snr,
        smearing=abs(band.dm - (header.coherent_dm or 0)) * width,
        verdict=verdict,
        timing=timing,
        warnings=(*header.warnings, *detection.warnings),
    )
    if not (settings.subbands and verdict.status == "ok"):
        return Reduced(record, band)
    rows = range(obs.shape[0]) if settings.subints else [None]
    parts = [add_subbands(detection, settings.subbands, row) for row in rows]
    return Reduced(record, band, [part for part in parts if part])


def _span(obs: Observation) -> tuple[float, float] | None:
    if obs.mjd is None:
        return None
    epochs, length = obs.header.epochs, _UNKNOWN_DAYS
    if epochs is not None and len(epochs) > 1 and np.ptp(epochs) > 0:
        length = float(np.ptp(epochs)) * len(epochs) / (len(epochs) - 1)
    return obs.mjd - length / 2, obs.mjd + length / 2


def timing_of(path: str, commands: Sequence[str]) -> ArchiveTiming:
    """A file's timing. psrsh `commands` may rotate the profiles, so they leave it no clock."""
    timing = read_timing(path)
    if not commands:
        return timing
    why = "psrsh commands may have moved its epoch; apply them with psrsh first"
    return replace(timing, bin0_times=None, untimed_reason=why, lags=None, clock=None)


@dataclass(frozen=True)
class ReadArchive:
    """A worker's task for one file, whose result is `Reduced`."""

    file: str
    settings: SeriesOptions
    backend: str = "auto"
    commands: Sequence[str] = ()

    def __call__(
        self,
        threads: int | None = None,
        progress: parallel.Progress | None = None,
        directory: str = "",
    ) -> Outcome:
        path = os.path.join(directory, self.file)
        try:
            obs = load(path, backend=self.backend, commands=self.commands)
            with parallel.use_threads(threads, progress):
                reduced = reduce_archive(obs, self.settings, timing_of(path, self.commands))
        except Exception as error:
            message = explain(path, error).replace(printable(path), printable(self.file))
            return Outcome(self.file, error=message)
        return Outcome(self.file, reduced._replace(record=replace(reduced.record, file=self.file)))


class Store:
    """The `records`, and the arrays of each, which wait in a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.records: list[Record] = []
        self._file = file
        self._places: dict[Record, tuple[int, int]] = {}

    def add(self, archive: Reduced) -> None:
        """Keep this archive."""
        self._places[archive.record] = self._write(archive.band), self._write(archive.subbands)
        self.records.append(archive.record)

    def __getitem__(self, record: Record) -> ReducedPulse:
        return self._read(self._places[record][0])

    def subbands(self, record: Record) -> Sequence[ToaSubBands]:
        """The archive's sub-bands for ordinary TOAs, if they were asked for."""
        return self._read(self._places[record][1])

    def _write(self, item: object) -> int:
        try:
            place = self._file.seek(0, os.SEEK_END)
            pickle.dump(item, self._file)
            self._file.flush()
        except OSError as error:
            cause = f"cannot hold the reduced archives ({error.strerror})"
            raise file_error(tempfile.gettempdir(), cause, "point $TMPDIR at more space") from None
        return place

    def _read(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)


@contextmanager
def stored(archives: Iterable[Reduced]) -> Iterator[Store]:
    """A store of these. Its file has no name, so that nothing is left behind by a crash."""
    with tempfile.TemporaryFile() as file:
        store = Store(file)
        for archive in archives:
            store.add(archive)
        yield store
