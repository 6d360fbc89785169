"""PRESTO's .pfd, as prepfold leaves it: profiles for each part of the time and each sub-band.

The channels within a sub-band have been dedispersed to the highest of them, at the folding DM.
The sweep between the sub-bands is still in the data.
"""

import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MinentError, damaged, file_error
from ..numerics import barycentre, dispersion
from ..observation import Header, LazyData, Observation
from .files.binary import BinaryFile
from .files.limits import MAX_CHANNELS, check_shape
from .predictors import segments
from .predictors.text_files import read_predictor

FORMAT = "PRESTO .pfd"
_COUNTS = "ndm nperiod npdot nsub npart nbin nchan pstep pdstep dmstep ndmfact npfact"
_NAMES = "data_file candidate telescope device"
_NUMBERS = "tsamp start end topo_mjd bary_mjd velocity lowest_freq channel_width best_dm"
_LONGEST_NAME = 4096  # bytes
_ORBIT_BYTES = 7 * 8
_STATISTICS = 7  # numbers for each profile, of which the first counts the samples in it
_LAST_MJD = 1e6
_SAME_SPIN = 1e-6  # of the spin frequency: two files of polycos that agree so well serve alike
_OWN_DRIFT = 0.5  # turns: well within what the search in period follows
_SPIGOT_TSAMP = 81.92e-6
_SPIGOT_END = 54832  # MJD
# The GBT's Spigot labelled its channels half a width off. By the width in MHz: which way.
_SPIGOT_SHIFTS = {800 / 1024: -0.5, 800 / 2048: -0.5, 50 / 1024: 0.5, 50 / 2048: 0.5}


@dataclass(frozen=True)
class _Fold:
    """The header, and where the arrays are.

    keys: those of `_COUNTS`, `_NAMES` and `_NUMBERS`, and `ra` and `dec` as text.
    spin: the folding frequency and its first two derivatives, at the start.
    best_periods: the best period that prepfold found and its two derivatives, or zeros.
    """

    keys: dict[str, Any]
    barycentric: bool
    spin: tuple[float, float, float]
    best_periods: tuple[float, float, float]
    trial_dms: np.ndarray
    double: np.dtype
    profiles_start: int


def _byte_order(head: bytes) -> str | None:
    """The order in which the file starts with plausible counts. There is no magic number."""
    for order in "<>" if len(head) >= 52 else "":
        *counts, name_length = struct.unpack_from(order + "13i", head)
        searches, sizes = counts[:3], counts[3:7]
        plausible = all(0 <= n < 2**20 for n in searches) and all(0 < n < 2**20 for n in sizes)
        if plausible and 0 < name_length <= _LONGEST_NAME:
            return order
    return None


def recognises(head: bytes) -> bool:
    """Whether a file's first bytes are a plausible header."""
    return _byte_order(head) is not None


def _read_header(file: BinaryFile) -> _Fold:
    order, at = _byte_order(file.head(52)) or "<", 0

    def take(form: str) -> tuple[Any, ...]:
        nonlocal at
        size = struct.calcsize(order + form)
        at += size
        return struct.unpack(order + form, file.read(at - size, size))

    def take_text(length: int) -> str:
        if not 0 <= length <= _LONGEST_NAME:
            raise damaged(file.name, f"its header has a name {length} bytes long")
        return take(f"{length}s")[0].split(b"\0")[0].decode("latin-1").strip()

    keys: dict[str, Any] = dict(zip(_COUNTS.split(), take("12i")))
    for key in _NAMES.split():
        keys[key] = take_text(*take("i"))
    has_position = re.match(rb"Unknown|[-+\d.:]*:[-+\d.:]*\0|\0{16}", file.read(at, 16))
    keys["ra"], keys["dec"] = (take_text(16), take_text(16)) if has_position else ("", "")
    keys |= zip(_NUMBERS.split(), take("9d"))
    (_, *topocentric), (_, *barycentric), (flag, *spin) = (take("f4x3d") for _ in range(3))
    double = np.dtype(order + "f8")
    trial_dms = file.array(at + _ORBIT_BYTES, double, keys["ndm"])
    return _Fold(
        keys=keys,
        barycentric=flag == 1,
        spin=tuple(spin),
        best_periods=tuple(barycentric if flag == 1 else topocentric),
        trial_dms=trial_dms,
        double=double,
        profiles_start=at + _ORBIT_BYTES + 8 * (keys["ndm"] + keys["nperiod"] + keys["npdot"]),
    )


def read(file: BinaryFile) -> Observation:
    """The observation in a .pfd file. Each sub-band is a channel, and each part a row."""
    fold = _read_header(file)
    keys = fold.keys
    nrow, nsub, nbin = keys["npart"], keys["nsub"], keys["nbin"]
    check_shape(file.name, nrow, 1, nsub, nbin)
    if nsub == 1:
        cause = "has one channel, as it was folded from a time series, and a DM needs two or more"
        raise file_error(file.name, cause, "fold the raw data, with prepfold -nsub")
    if not nsub <= keys["nchan"] <= MAX_CHANNELS:
        raise damaged(file.name, f"it claims {nsub} sub-bands of {keys['nchan']} channels")

    statistics_start = fold.profiles_start + 8 * nrow * nsub * nbin
    statistics = file.array(statistics_start, fold.double, nrow * nsub * _STATISTICS)
    lengths = statistics[:: nsub * _STATISTICS] * keys["tsamp"]
    times = np.cumsum(lengths) - lengths / 2  # seconds, to the middle of each part
    spin, rate, curve = fold.spin
    spin_change, rate_change = _correction(fold, times)
    periods = 1 / (spin + spin_change + (rate + rate_change) * times + curve * times**2 / 2)
    drift = -(spin_change * times + rate_change * times**2 / 2) * periods  # seconds late
    if not np.all((periods > 0) & np.isfinite(times)):
        raise damaged(file.name, "its folding frequency is not a positive number")

    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        profiles = file.array(fold.profiles_start + 8 * row * nsub * nbin, fold.double, nsub * nbin)
        return profiles.reshape(nsub, nbin)[:, start:stop].astype(float)

    dm, warnings = _folding_dm(fold)
    if _was_folded_by_polycos(fold):
        try:
            periods = _polyco_periods(file.name, fold, times)
        except (MinentError, segments.NotCovered):
            warnings += (
                "its own .polycos file is not beside it, so its first period was taken throughout; "
                "in a binary that can move the DM by 1e-4 of itself",
            )
    freqs, late = _sub_bands(keys, dm)
    start_mjd = keys["topo_mjd"] or keys["bary_mjd"]
    epochs = start_mjd + times / 86400
    return Observation(
        LazyData((nrow, nsub, nbin), read_row),
        freqs,
        period=periods,
        header_dm=keys["best_dm"],
        offsets=late + drift[:, None],
        source=keys["candidate"].removeprefix("PSR_"),
        mjd=float(epochs.mean()) if start_mjd else None,
        position=barycentre.parse_position(keys["ra"], keys["dec"]),
        header=Header(
            file=file.name,
            format=FORMAT,
            telescope=keys["telescope"],
            epochs=epochs,
            warnings=warnings,
            barycentric=fold.barycentric,
        ),
    )


def _was_folded_by_polycos(fold: _Fold) -> bool:
    """With polycos, prepfold stores only the first spin frequency, and no mean velocity."""
    is_named = fold.keys["candidate"].startswith("PSR_")
    is_raw = not (fold.barycentric or fold.keys["velocity"] or fold.keys["bary_mjd"])
    return is_named and is_raw and fold.spin[1] == 0


def _polyco_periods(name: str, fold: _Fold, times: np.ndarray) -> np.ndarray:
    """Periods at `times` (s) from the polycos beside the file, if they match its spin."""
    if not 0 < fold.keys["topo_mjd"] < _LAST_MJD:
        raise segments.NotCovered
    day, fraction = divmod(fold.keys["topo_mjd"], 1)
    polycos = read_predictor(name.removesuffix(".gz") + ".polycos", int(day))
    periods = segments.periods(polycos.segments, fraction * 86400 + np.append(0, times))
    if not (abs(periods[0] * fold.spin[0] - 1) < _SAME_SPIN and np.all(periods > 0)):
        raise segments.NotCovered
    return periods[1:]


def _folding_dm(fold: _Fold) -> tuple[float, tuple[str, ...]]:
    """The DM that was removed within each sub-band, and a warning if it had to be assumed.

    It is not stored, but prepfold centres its trial DMs on it, unless they would go below 0.
    Sub-bands that prepsubband made have theirs in the name.
    """
    if named := re.search(r"_DM(\d{1,5}\.\d+)\.sub\d+$", fold.keys["data_file"]):
        return float(named[1]), ()
    if len(fold.trial_dms) and fold.trial_dms[0] > 0:
        return float(fold.trial_dms[len(fold.trial_dms) // 2]), ()
    best_dm = fold.keys["best_dm"]
    if fold.keys["nchan"] == fold.keys["nsub"]:  # nothing was removed
        return best_dm, ()
    return best_dm, (
        f"it does not record its folding DM, so prepfold's best, {best_dm:.6g}, was taken as the "
        "DM removed within each sub-band",
    )


def _sub_bands(keys: dict[str, Any], dm: float) -> tuple[np.ndarray, np.ndarray]:
    """Each sub-band's frequency in MHz, and its shift by dedispersion in s (negative: earlier).

    A sub-band's pulse has the mean delay of its channels, less the mean of their shifts. prepfold
    shifts by whole samples, and at frequencies that are corrected for the Earth's mean velocity.
    """
    nsub, tsamp = keys["nsub"], keys["tsamp"]
    places = np.arange(keys["nchan"] // nsub * nsub).reshape(nsub, -1)
    labels = keys["lowest_freq"] + keys["channel_width"] * places
    corrected = labels * (1 + keys["velocity"])
    shifts = np.floor(dispersion.delay(dm, corrected, corrected[:, -1:]) / tsamp + 0.5) * tsamp
    channels = labels + _spigot_shift(keys) * keys["channel_width"]
    return np.mean(channels**-2.0, axis=1) ** -0.5, -shifts.mean(axis=1)


def _spigot_shift(keys: dict[str, Any]) -> float:
    """The part of a channel by which the true frequencies are above their labels."""
    is_spigot = (
        keys["telescope"] == "GBT"
        and keys["tsamp"] == _SPIGOT_TSAMP
        and keys["topo_mjd"] < _SPIGOT_END
        and "guppi" not in keys["data_file"].lower()
    )
    return _SPIGOT_SHIFTS.get(keys["channel_width"], 0.0) if is_spigot else 0.0


def _correction(fold: _Fold, times: np.ndarray) -> tuple[float, float]:
    """What prepfold's search added to the folding frequency (Hz) and to its derivative (Hz/s).

    Zeros if that moves the pulse so little by `times` (s) that our own search in period will do.
    Ours counts its trials, whereas prepfold's best fit to noise would pass for a faint pulsar.
    """
    period, period_rate, _ = fold.best_periods
    spin, rate, _ = fold.spin
    if not period > 0:
        return 0.0, 0.0
    spin_change, rate_change = 1 / period - spin, -period_rate * spin * spin - rate
    turns = spin_change * times + rate_change * times**2 / 2
    return (spin_change, rate_change) if np.ptp(turns) > _OWN_DRIFT else (0.0, 0.0)
