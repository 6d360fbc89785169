"""Read each archive once, and keep its reduced pulse on disk until it is needed."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple, Protocol

import numpy as np

from ..detect.detection import Detection
from ..detect.verdict import Verdict
from ..errors import explain, file_error, printable
from ..io.formats import load
from ..io.psrfits.clock import ArchiveTiming, read_timing
from ..numerics import parallel
from ..numerics.fourier import MIN_BINS
from ..numerics.observatory import doppler_towards
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Observation
from ..options import Options
from ..pipeline import folded
from ..pipeline.batch import Outcome
from ..portrait.data import Portrait
from ..portrait.sub_bands import portrait_for_template
from ..prepare.align import row_times
from ..prepare.selection import mask_channels
from .settings import SeriesOptions
from .toas.subbands import ToaSubBands, add_subbands

# A lone sub-integration is taken to last this many days, if its file does not say.
_DEFAULT_LENGTH_DAYS = 60 / SECONDS_PER_DAY

_UNDATED = Verdict("unconstrained", "the file has no date; measure it alone with psr-minent FILE")


@dataclass(frozen=True, eq=False)
class Record:
    """The facts of one archive, which are small enough to keep for all. It is hashed by identity.

    span: the first and last MJD.
    position, site: the pulsar's RA and Dec in degrees, and the telescope's place.
    setup: names the instrument and its mode, within which offsets of phase are constant.
    band: the lowest and highest MHz in use.
    channel_freqs: the MHz of all channels, in the file's order.
    ref_freq: the MHz to which they are dedispersed.
    turn: the seconds that a profile covers, which are fewer than `period` if it is gated.
    header_dm: the DM that its file gives.
    dm, err, snr: the search's rough, topocentric values.
    smearing: the DM that is still uncorrected within a channel, times its width in MHz.
    verdict: the search's, unless the archive has no date.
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
    channel_freqs: np.ndarray
    ref_freq: float
    period: float
    turn: float
    nbin: int
    header_dm: float
    dm: float
    err: float
    snr: float
    smearing: float
    verdict: Verdict
    timing: ArchiveTiming
    warnings: tuple[str, ...]
    subbands: tuple[tuple[float, float], ...] = ()

    def doppler(self, default_position: tuple[float, float] | None = None) -> float:
        """Its topocentric DM over its barycentric one, or 1 if that cannot be known."""
        factor = doppler_towards(self.mjd, self.position or default_position, self.site)
        return 1.0 if factor is None else factor


def in_order_of_time(records: Iterable[Record]) -> list[Record]:
    """Sort archives by MJD, with any that have none first."""
    return sorted(records, key=lambda record: 0.0 if record.mjd is None else record.mjd)


def whole_band(records: Iterable[Record]) -> tuple[float, float]:
    """The lowest and highest MHz that any of these archives uses."""
    lows, highs = zip(*(record.band for record in records))
    return min(lows), max(highs)


class ReducedArchive(NamedTuple):
    """One archive's facts, its `pulse` for the template's fit, and `subbands` for ordinary TOAs."""

    record: Record
    pulse: Portrait
    subbands: Sequence[ToaSubBands] = ()


def reduce_archive(
    obs: Observation, settings: SeriesOptions, timing: ArchiveTiming | None = None
) -> ReducedArchive:
    """Find and clean the pulse in a folded observation, and keep what a series needs of it."""
    detection, timing = detect_in_archive(obs, settings.search_options, timing or ArchiveTiming())
    return reduce_detection(obs, detection, settings, timing)


def detect_in_archive(
    obs: Observation, options: Options, timing: ArchiveTiming
) -> tuple[Detection, ArchiveTiming]:
    """Find the pulse in a folded observation, and give the `timing` of its aligned rows."""
    nrow, nchan, nbin = obs.shape
    if obs.period is None:
        raise obs.error("holds search-mode data, and a series needs folded archives", "fold it")
    if nchan < 2 or nbin < MIN_BINS:
        cause = f"is {nchan} × {nbin} in channels and bins, and a DM needs 2 × {MIN_BINS}"
        raise obs.error(cause, "use a less scrunched file")

    # Each row is moved earlier by its lag, so that its pulse is in the middle row's bins.
    lags = np.zeros(nrow) if timing.lags is None else timing.lags
    if lags.any():
        obs = replace(obs, offsets=obs.offsets + lags[:, None])
    detection = folded.detect_in_folded(mask_channels(obs, options), options)
    if detection.drift and detection.drift.is_applied:
        lags = lags + detection.drift.lateness(row_times(obs))
        timing = replace(timing, clock=None)  # The predictor does not describe these data.
    if timing.bin0_times is not None:
        timing = replace(timing, bin0_times=timing.bin0_times + lags)
    return detection, timing


def reduce_detection(
    obs: Observation, detection: Detection, settings: SeriesOptions, timing: ArchiveTiming
) -> ReducedArchive:
    """Keep what a series needs of the pulse that was found in an observation."""
    pulse = portrait_for_template(detection.pulse)
    record = _make_record(obs, detection, pulse, timing)
    if not settings.subbands or record.verdict.status != "ok":
        return ReducedArchive(record, pulse)
    rows = range(obs.shape[0]) if settings.subints else [None]
    subband_sets = [add_subbands(detection, pulse, settings.subbands, row) for row in rows]
    return ReducedArchive(record, pulse, [subbands for subbands in subband_sets if subbands])


def _make_record(
    obs: Observation, detection: Detection, pulse: Portrait, timing: ArchiveTiming
) -> Record:
    """Gather the facts of a folded observation and its pulse."""
    assert obs.period is not None
    header = obs.header
    _, nchan, nbin = obs.shape
    chan_width = float(np.ptp(obs.freqs[0])) / (nchan - 1)
    mode = f"{obs.ref_freq:.0f} MHz {nchan}x{nbin}"
    setup_words = [header.telescope, timing.frontend, timing.backend, mode]
    return Record(
        file=header.file,
        source=obs.source,
        mjd=obs.mjd,
        span=timing.span or _estimate_span(obs),
        position=obs.position,
        site=header.site,
        telescope=header.telescope,
        setup=" ".join(word for word in setup_words if word),
        band=(float(pulse.freqs[0]), float(pulse.freqs[-1])),
        channel_freqs=obs.freqs[0].copy(),
        ref_freq=obs.ref_freq,
        period=float(obs.period.mean()),
        turn=float(obs.tsamp[len(obs.tsamp) // 2] * nbin),
        nbin=nbin,
        header_dm=obs.header_dm,
        dm=pulse.dm,
        err=pulse.err,
        snr=pulse.snr,
        smearing=abs(pulse.dm - (header.coherent_dm or 0)) * chan_width,
        verdict=_UNDATED if obs.mjd is None else detection.verdict,
        timing=timing,
        warnings=(*header.warnings, *detection.warnings),
        subbands=detection.pulse.subband_shares if detection.verdict.is_ok else (),
    )


def _estimate_span(obs: Observation) -> tuple[float, float] | None:
    """The first and last MJD of an observation, from the epochs of its rows."""
    if obs.mjd is None:
        return None
    epochs = obs.header.epochs
    days = _DEFAULT_LENGTH_DAYS
    if epochs is not None and len(epochs) > 1 and np.ptp(epochs) > 0:
        days = float(np.ptp(epochs)) * len(epochs) / (len(epochs) - 1)
    return obs.mjd - days / 2, obs.mjd + days / 2


def read_archive_timing(path: str, commands: Sequence[str]) -> ArchiveTiming:
    """Read a file's timing. psrsh `commands` may rotate the profiles, so they leave it no clock."""
    timing = read_timing(path)
    if not commands:
        return timing
    reason = "psrsh commands may have moved its epoch; apply them with psrsh first"
    return replace(timing, bin0_times=None, untimed_reason=reason, lags=None, clock=None)


@dataclass(frozen=True)
class ReadArchive:
    """A worker's task: read one file, and give an `Outcome` that holds its `ReducedArchive`."""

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
        """Read the file from `directory`, but name it in the outcome as the user did."""
        path = os.path.join(directory, self.file)
        try:
            obs = load(path, backend=self.backend, commands=self.commands)
            with parallel.use_threads(threads, progress):
                archive = reduce_archive(
                    obs, self.settings, read_archive_timing(path, self.commands)
                )
        except Exception as error:
            message = explain(path, error).replace(printable(path), printable(self.file))
            return Outcome(self.file, error=message)
        record = replace(archive.record, file=self.file)
        return Outcome(self.file, archive._replace(record=record))


class PulseSource(Protocol):
    """Anything that gives the pulse for a record, as an `ArchiveStore` or a dict does."""

    def __getitem__(self, record: Record, /) -> Portrait: ...


class ArchiveStore:
    """The `records` of a series, and the arrays of each, which wait in a temporary file."""

    def __init__(self, file: IO[bytes], archives: Iterable[ReducedArchive]) -> None:
        self._file = file
        self._pulse_positions: dict[Record, int] = {}
        self._subband_positions: dict[Record, int] = {}
        for record, pulse, subbands in archives:
            self._pulse_positions[record] = self._write(pulse)
            self._subband_positions[record] = self._write(subbands)
        self.records = list(self._pulse_positions)

    def __getitem__(self, record: Record) -> Portrait:
        return self._read(self._pulse_positions[record])

    def subbands(self, record: Record) -> Sequence[ToaSubBands]:
        """Load the archive's sub-bands for ordinary TOAs, if they were asked for."""
        return self._read(self._subband_positions[record])

    def _write(self, item: object) -> int:
        """Append an item to the file, and return its position there."""
        try:
            position = self._file.seek(0, os.SEEK_END)
            pickle.dump(item, self._file)
            self._file.flush()
        except OSError as error:
            cause = f"cannot hold the reduced archives ({error.strerror})"
            raise file_error(tempfile.gettempdir(), cause, "point $TMPDIR at more space") from None
        return position

    def _read(self, position: int) -> Any:
        self._file.seek(position)
        return pickle.load(self._file)
