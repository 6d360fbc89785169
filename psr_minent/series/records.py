"""Read each archive once, and keep its reduced pulse on disk until it is needed."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from ..detect.status import Verdict
from ..errors import file_error, printable
from ..io.clock import Timing, read_timing
from ..io.formats import load
from ..model.band import Band, reduce
from ..numerics import parallel
from ..numerics.fourier import FEWEST_BINS
from ..observation import Observation
from ..options import Options
from ..pipeline import folded
from ..pipeline.batch import Outcome, explain
from ..prepare.mask import masked
from . import statuses

_UNKNOWN_LENGTH = (
    60 / 86400
)  # days: what a lone sub-integration is taken to last, if it is not said


@dataclass(frozen=True, eq=False)
class Record:
    """The facts of one archive, which are small enough to keep for all.

    span: first and last MJD. band: lowest and highest MHz.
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
    period: float
    turn: float
    nbin: int
    dm: float
    err: float
    snr: float
    smearing: float
    verdict: Verdict
    timing: Timing
    warnings: tuple[str, ...]


def record_of(
    obs: Observation, options: Options, timing: Timing | None = None
) -> tuple[Record, Band]:
    """Find and clean the pulse in a folded observation."""
    _, nchan, nbin = obs.shape
    if obs.period is None:
        raise obs.error("holds search-mode data, and a series needs folded archives", "fold it")
    if nchan < 2 or nbin < FEWEST_BINS:
        cause = f"is {nchan} × {nbin} in channels and bins, and a DM needs 2 × {FEWEST_BINS}"
        raise obs.error(cause, "use a less scrunched file")
    found, timing = folded.find_rows(masked(obs, options), options).found, timing or Timing()
    if found.drift and found.drift.applied:  # the predictor does not describe these data
        timing = replace(timing, clock=None)
    band = reduce(found.pulse, obs.ref_freq, float(obs.tsamp.mean() * nbin))
    header, width = obs.header, float(np.ptp(obs.freqs[0])) / (nchan - 1)
    mode = f"{obs.ref_freq:.0f} MHz {nchan}x{nbin}"
    verdict = statuses.UNDATED if obs.mjd is None else found.verdict
    record = Record(
        file=header.file,
        source=obs.source,
        mjd=obs.mjd,
        span=timing.span or _span(obs),
        position=obs.position,
        site=header.site,
        telescope=header.telescope,
        setup=" ".join(filter(None, [header.telescope, timing.instrument, mode])),
        band=(float(band.freqs[0]), float(band.freqs[-1])),
        period=float(obs.period.mean()),
        turn=band.turn,
        nbin=nbin,
        dm=band.dm,
        err=band.err,
        snr=band.snr,
        smearing=abs(band.dm - (header.coherent_dm or 0)) * width,
        verdict=verdict,
        timing=timing,
        warnings=(*header.warnings, *found.warnings),
    )
    return record, band


def _span(obs: Observation) -> tuple[float, float] | None:
    if obs.mjd is None:
        return None
    epochs, length = obs.header.epochs, _UNKNOWN_LENGTH
    if epochs is not None and len(epochs) > 1 and np.ptp(epochs) > 0:
        length = float(np.ptp(epochs)) * len(epochs) / (len(epochs) - 1)
    return obs.mjd - length / 2, obs.mjd + length / 2


def timing_of(path: str, commands: Sequence[str]) -> Timing:
    """A file's timing. psrsh `commands` may rotate the profiles, so they leave it no clock."""
    timing = read_timing(path)
    return replace(timing, clock=None) if commands else timing


@dataclass(frozen=True)
class ReadArchive:
    """A worker's task for one file, whose result is a `Record` and a `Band`."""

    file: str
    options: Options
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
            with parallel.working(threads, progress):
                record, band = record_of(obs, self.options, timing_of(path, self.commands))
        except Exception as error:
            message = explain(path, error).replace(printable(path), printable(self.file))
            return Outcome(self.file, error=message)
        return Outcome(self.file, (replace(record, file=self.file), band))


class Store:
    """The `records`, and the band of each, which is read from a temporary file when indexed."""

    def __init__(self, file: IO[bytes]) -> None:
        self.records: list[Record] = []
        self._file = file
        self._places: dict[Record, int] = {}

    def add(self, record: Record, band: Band) -> None:
        try:
            self._places[record] = self._file.seek(0, os.SEEK_END)
            pickle.dump(band, self._file)
            self._file.flush()
        except OSError as error:
            cause = f"cannot hold the reduced archives ({error.strerror})"
            raise file_error(tempfile.gettempdir(), cause, "point $TMPDIR at more space") from None
        self.records.append(record)

    def __getitem__(self, record: Record) -> Band:
        self._file.seek(self._places[record])
        band: Band = pickle.load(self._file)
        return band


@contextmanager
def stored(pairs: Iterable[tuple[Record, Band]]) -> Iterator[Store]:
    """A store of these. Its file has no name, so that nothing is left behind by a crash."""
    with tempfile.TemporaryFile() as file:
        store = Store(file)
        for record, band in pairs:
            store.add(record, band)
        yield store
