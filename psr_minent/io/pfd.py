"""PRESTO's .pfd, as prepfold leaves it: profiles for each part of the time and each sub-band.

The channels within a sub-band have been dedispersed to the highest of them, at the folding DM.
The sweep between the sub-bands is still in the data. See "PRESTO's .pfd" in docs/formats.md.
"""

import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MinentError, damaged, file_error
from ..numerics import dispersion
from ..numerics.sky import parse_position
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Header, LazyData, Observation
from .files.binary import BinaryFile
from .files.limits import MAX_CHANNELS, check_shape
from .predictors.segments import NotCovered, apparent_periods
from .predictors.text_files import read_predictor

FORMAT = "PRESTO .pfd"

_SIGNATURE_BYTES = 13 * 4  # A file starts with 12 counts, and the length of its first name.
_MAX_COUNT = 2**20  # The counts of trials, sub-bands, parts, bins and channels are under this.
_MAX_NAME_BYTES = 4096
_ANGLE_BYTES = 16  # RA and Dec are texts of this length. Some files have neither.
_RA_PATTERN = re.compile(rb"Unknown|[-+\d.:]*:[-+\d.:]*\0|\0{16}")
_DOUBLE_BYTES = 8
_ORBIT_BYTES = 7 * _DOUBLE_BYTES
# Each profile has this many statistics, of which the first counts the samples in it.
_STATISTICS_PER_PROFILE = 7

_MAX_MJD = 1e6  # No polycos are looked for if the file claims to start later.
# Two files of polycos whose spin frequencies agree to this fraction serve alike.
_SPIN_FREQ_TOLERANCE = 1e-6
# A drift of this many turns is well within what our own search in period follows.
_MAX_UNCORRECTED_DRIFT_TURNS = 0.5

# The GBT's Spigot back end is known by its sample time and its date.
_SPIGOT_TSAMP = 81.92e-6
_SPIGOT_END_MJD = 54832
# It labelled its channels half a width off. The channel width in MHz tells which way.
_SPIGOT_SHIFTS = {800 / 1024: -0.5, 800 / 2048: -0.5, 50 / 1024: 0.5, 50 / 2048: 0.5}


@dataclass(frozen=True)
class _PfdHeader:
    """The header of a .pfd file. Times are in seconds, and radio frequencies in MHz."""

    nrow: int  # prepfold's parts
    nsubband: int
    nbin: int
    nchan: int  # of the data that were folded
    data_file: str
    candidate: str
    telescope: str
    ra: str
    dec: str
    tsamp: float
    topo_mjd: float  # of the start, or 0
    bary_mjd: float  # of the start, or 0
    velocity: float  # the Earth's mean v/c
    lowest_freq: float
    channel_width: float
    is_barycentric: bool
    spin_freq: float  # the folding frequency in Hz, at the start
    spin_fdot: float  # its first derivative
    spin_fddot: float  # its second derivative
    best_dm: float
    best_period: float  # as prepfold's search found it, or 0
    best_pdot: float
    trial_dms: np.ndarray
    dtype: np.dtype  # doubles, in the file's byte order
    profiles_offset: int  # bytes into the file

    def row_offset(self, row: int) -> int:
        """The byte at which a row's profiles start. The statistics follow the last row."""
        return self.profiles_offset + _DOUBLE_BYTES * row * self.nsubband * self.nbin


def recognises(head: bytes) -> bool:
    """Whether a file's first bytes are a plausible header. The format has no magic number."""
    return _find_byte_order(head) is not None


def read(file: BinaryFile) -> Observation:
    """Open the observation in a .pfd file. Each sub-band is a channel, and each part a row."""
    header = _read_header(file)
    _check_shape(file.name, header)

    times = _read_row_times(file, header)
    periods, drift_seconds = _periods_and_drift(header, times)
    if not np.all((periods > 0) & np.isfinite(times)):
        raise damaged(file.name, "its folding frequency is not a positive number")

    folding_dm, warnings = _infer_folding_dm(header)
    if _was_folded_by_polycos(header):
        try:
            periods = _read_polyco_periods(file.name, header, times)
        except (MinentError, NotCovered):
            warnings.append(
                "its own .polycos file is not beside it, so its first period was taken throughout; "
                "in a binary that can move the DM by 1e-4 of itself"
            )
    freqs, subband_delays = _subband_freqs_and_delays(header, folding_dm)
    start_mjd = header.topo_mjd or header.bary_mjd
    epochs = start_mjd + times / SECONDS_PER_DAY

    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        profiles = file.read_array(
            header.row_offset(row), header.dtype, header.nsubband * header.nbin
        )
        return profiles.reshape(header.nsubband, header.nbin)[:, start:stop].astype(float)

    return Observation(
        data=LazyData((header.nrow, header.nsubband, header.nbin), read_row),
        freqs=freqs,
        period=periods,
        header_dm=header.best_dm,
        offsets=subband_delays + drift_seconds[:, None],
        source=header.candidate.removeprefix("PSR_"),
        mjd=float(epochs.mean()) if start_mjd else None,
        position=parse_position(header.ra, header.dec),
        header=Header(
            file=file.name,
            format=FORMAT,
            telescope=header.telescope,
            epochs=epochs,
            warnings=tuple(warnings),
            barycentric=header.is_barycentric,
        ),
    )


def _find_byte_order(head: bytes) -> str | None:
    """Find the byte order, "<" or ">", in which a file starts with plausible counts, if any."""
    if len(head) < _SIGNATURE_BYTES:
        return None
    for byte_order in "<>":
        *counts, name_length = struct.unpack_from(byte_order + "13i", head)
        trial_counts, shape = counts[:3], counts[3:7]
        if (
            all(0 <= count < _MAX_COUNT for count in trial_counts)
            and all(0 < count < _MAX_COUNT for count in shape)
            and 0 < name_length <= _MAX_NAME_BYTES
        ):
            return byte_order
    return None


@dataclass
class _PfdCursor:
    """A place in a .pfd header, `offset` bytes into the file, which each read moves on."""

    file: BinaryFile
    byte_order: str
    offset: int = 0

    def read(self, struct_format: str) -> tuple[Any, ...]:
        """Read the values in this `struct` format."""
        layout = struct.Struct(self.byte_order + struct_format)
        values = layout.unpack(self.file.read(self.offset, layout.size))
        self.offset += layout.size
        return values

    def read_text(self, length: int) -> str:
        """Read a text that is padded with NULs to `length` bytes."""
        (raw,) = self.read(f"{length}s")
        return raw.split(b"\0")[0].decode("latin-1").strip()

    def read_name(self) -> str:
        """Read a text that follows its own length."""
        (length,) = self.read("i")
        if not 0 <= length <= _MAX_NAME_BYTES:
            raise damaged(self.file.name, f"its header has a name {length} bytes long")
        return self.read_text(length)


def _read_header(file: BinaryFile) -> _PfdHeader:
    """Read the header's fields, in the order in which prepfold writes them."""
    cursor = _PfdCursor(file, _find_byte_order(file.head(_SIGNATURE_BYTES)) or "<")
    # The last five counts are the steps and ranges of prepfold's search.
    ndm, nperiod, npdot, nsubband, nrow, nbin, nchan, *_ = cursor.read("12i")
    data_file = cursor.read_name()
    candidate = cursor.read_name()
    telescope = cursor.read_name()
    cursor.read_name()  # the plotting device
    ra = dec = ""
    if _RA_PATTERN.match(file.read(cursor.offset, _ANGLE_BYTES)):
        ra = cursor.read_text(_ANGLE_BYTES)
        dec = cursor.read_text(_ANGLE_BYTES)
    tsamp, _start, _end, topo_mjd, bary_mjd = cursor.read("5d")
    velocity, lowest_freq, channel_width, best_dm = cursor.read("4d")
    _, topo_period, topo_pdot, _ = cursor.read("f4x3d")
    _, bary_period, bary_pdot, _ = cursor.read("f4x3d")
    barycentric_flag, spin_freq, spin_fdot, spin_fddot = cursor.read("f4x3d")
    is_barycentric = barycentric_flag == 1

    # An orbit comes next, and then the trial DMs, periods and period derivatives.
    dtype = np.dtype(cursor.byte_order + "f8")
    trials_offset = cursor.offset + _ORBIT_BYTES
    return _PfdHeader(
        nrow=nrow,
        nsubband=nsubband,
        nbin=nbin,
        nchan=nchan,
        data_file=data_file,
        candidate=candidate,
        telescope=telescope,
        ra=ra,
        dec=dec,
        tsamp=tsamp,
        topo_mjd=topo_mjd,
        bary_mjd=bary_mjd,
        velocity=velocity,
        lowest_freq=lowest_freq,
        channel_width=channel_width,
        is_barycentric=is_barycentric,
        spin_freq=spin_freq,
        spin_fdot=spin_fdot,
        spin_fddot=spin_fddot,
        best_dm=best_dm,
        best_period=bary_period if is_barycentric else topo_period,
        best_pdot=bary_pdot if is_barycentric else topo_pdot,
        trial_dms=file.read_array(trials_offset, dtype, ndm),
        dtype=dtype,
        profiles_offset=trials_offset + _DOUBLE_BYTES * (ndm + nperiod + npdot),
    )


def _check_shape(name: str, header: _PfdHeader) -> None:
    """Refuse dimensions that are impossible or past the limits, and a single sub-band."""
    check_shape(name, header.nrow, 1, header.nsubband, header.nbin)
    if header.nsubband == 1:
        cause = "has one channel, as it was folded from a time series, and a DM needs two or more"
        raise file_error(name, cause, "fold the raw data, with prepfold -nsub")
    if not header.nsubband <= header.nchan <= MAX_CHANNELS:
        raise damaged(name, f"it claims {header.nsubband} sub-bands of {header.nchan} channels")


def _read_row_times(file: BinaryFile, header: _PfdHeader) -> np.ndarray:
    """Find the seconds (nrow,) from the start to each row's middle, by its count of samples."""
    per_row = header.nsubband * _STATISTICS_PER_PROFILE
    end = header.row_offset(header.nrow) + _DOUBLE_BYTES * header.nrow * per_row
    if file.size > end:
        raise damaged(file.name, f"its header claims {end} bytes and it holds {file.size}")
    statistics = file.read_array(
        header.row_offset(header.nrow), header.dtype, header.nrow * per_row
    )
    lengths = statistics[::per_row] * header.tsamp
    return np.cumsum(lengths) - lengths / 2


def _periods_and_drift(header: _PfdHeader, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the period at each of the `times`, and by how much the pulse is late. All are in s."""
    freq_change, fdot_change = _spin_correction(header, times)
    spin_freq = header.spin_freq + freq_change
    spin_fdot = header.spin_fdot + fdot_change
    periods = 1 / (spin_freq + spin_fdot * times + header.spin_fddot * times**2 / 2)
    drift_turns = freq_change * times + fdot_change * times**2 / 2
    return periods, -drift_turns * periods


def _spin_correction(header: _PfdHeader, times: np.ndarray) -> tuple[float, float]:
    """Find what prepfold's search added to the folding frequency (Hz) and its derivative (Hz/s).

    Give zeros if that moves the pulse so little by `times` (s) that our own search in period will
    do. Ours counts its trials, whereas prepfold's best fit to noise would pass for a faint pulsar.
    """
    if not header.best_period > 0:
        return 0.0, 0.0
    freq_change = 1 / header.best_period - header.spin_freq
    fdot_change = -header.best_pdot * header.spin_freq * header.spin_freq - header.spin_fdot
    drift_turns = freq_change * times + fdot_change * times**2 / 2
    if np.ptp(drift_turns) > _MAX_UNCORRECTED_DRIFT_TURNS:
        return freq_change, fdot_change
    return 0.0, 0.0


def _was_folded_by_polycos(header: _PfdHeader) -> bool:
    """Whether prepfold used polycos. It then stores one spin frequency, and no mean velocity."""
    is_known_pulsar = header.candidate.startswith("PSR_")
    is_topocentric = not header.is_barycentric and header.velocity == 0 and header.bary_mjd == 0
    return is_known_pulsar and is_topocentric and header.spin_fdot == 0


def _read_polyco_periods(name: str, header: _PfdHeader, times: np.ndarray) -> np.ndarray:
    """Predict the periods at `times` (s) by the polycos beside the file.

    Raise `NotCovered` unless they span the observation and give its folding frequency at the start.
    """
    if not 0 < header.topo_mjd < _MAX_MJD:
        raise NotCovered
    day, fraction = divmod(header.topo_mjd, 1)
    polycos = read_predictor(name.removesuffix(".gz") + ".polycos", int(day), header.candidate)
    start_and_rows = fraction * SECONDS_PER_DAY + np.append(0, times)
    periods = apparent_periods(polycos.segments, start_and_rows)
    has_same_spin = abs(periods[0] * header.spin_freq - 1) < _SPIN_FREQ_TOLERANCE
    if not (has_same_spin and np.all(periods > 0)):
        raise NotCovered
    return periods[1:]


def _infer_folding_dm(header: _PfdHeader) -> tuple[float, list[str]]:
    """Infer the DM that was removed within each sub-band, and warn if it had to be assumed.

    It is not stored, but prepfold centres its trial DMs on it, unless they would go below 0.
    Sub-bands that prepsubband made have theirs in the name.
    """
    if dm_in_name := re.search(r"_DM(\d{1,5}\.\d+)\.sub\d+$", header.data_file):
        return float(dm_in_name[1]), []
    trial_dms = header.trial_dms
    if len(trial_dms) and trial_dms[0] > 0:
        return float(trial_dms[len(trial_dms) // 2]), []
    if header.nchan == header.nsubband:  # Nothing was removed.
        return header.best_dm, []
    warning = (
        f"it does not record its folding DM, so prepfold's best, {header.best_dm:.6g}, "
        "was taken as the DM removed within each sub-band"
    )
    return header.best_dm, [warning]


def _subband_freqs_and_delays(header: _PfdHeader, dm: float) -> tuple[np.ndarray, np.ndarray]:
    """Find each sub-band's frequency (MHz), and its shift by dedispersion (s, + is later).

    A sub-band's pulse has the mean delay of its channels, less the mean of their shifts. prepfold
    shifts by whole samples, and at frequencies that are corrected for the Earth's mean velocity.
    """
    nchan_used = header.nchan // header.nsubband * header.nsubband
    channels = np.arange(nchan_used).reshape(header.nsubband, -1)
    labelled_freqs = header.lowest_freq + header.channel_width * channels

    doppler_freqs = labelled_freqs * (1 + header.velocity)
    top_freqs: Any = doppler_freqs[:, -1:]
    delays = dispersion.delay(dm, doppler_freqs, top_freqs)
    shifts = np.floor(delays / header.tsamp + 0.5) * header.tsamp

    true_freqs = labelled_freqs + _spigot_shift(header) * header.channel_width
    subband_freqs = np.mean(true_freqs**-2.0, axis=1) ** -0.5
    return subband_freqs, -shifts.mean(axis=1)


def _spigot_shift(header: _PfdHeader) -> float:
    """The part of a channel by which the true frequencies are above their labels."""
    is_spigot = (
        header.telescope == "GBT"
        and header.tsamp == _SPIGOT_TSAMP
        and header.topo_mjd < _SPIGOT_END_MJD
        and "guppi" not in header.data_file.lower()
    )
    return _SPIGOT_SHIFTS.get(header.channel_width, 0.0) if is_spigot else 0.0
