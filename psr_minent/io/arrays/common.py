"""Build an `Observation` from an array, the facts that its file states, and the user's options.

A *fact* is one of `Observation`'s keyword arguments. Its value is None if the file should have
stated it and does not. See "Arrays" and "Which axis is time" in docs/formats.md.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import MinentError, damaged, file_error
from ...observation import Guess, Header, Observation, check_period
from ...options import FREQ_FIRST, TIME_FIRST, ReadOptions
from ..files.limits import MAX_CHANNELS, check_shape
from ..search_mode.samples import without_damage

AXES_CURE = f"give --axes {TIME_FIRST} or --axes {FREQ_FIRST}"


@dataclass(frozen=True)
class UnreadArray:
    """An array whose shape is known, but which is read only once it has passed every check."""

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]

    @classmethod
    def from_array(cls, array: np.ndarray) -> "UnreadArray":
        """Wrap an array that is in memory already."""
        return cls(array.shape, lambda: array)

    def transposed(self) -> "UnreadArray":
        """Return the array with its last two axes exchanged, still unread."""
        *outer, first, second = self.shape
        return UnreadArray((*outer, second, first), lambda: self.read().swapaxes(-1, -2))


@contextlib.contextmanager
def report_as_damage(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises into the error that `name` is a damaged `kind` of file."""
    try:
        yield
    except (MinentError, MemoryError):
        raise
    except Exception as error:  # zipfile, pickle and HDF5 between them raise nearly every type.
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise damaged(name, f"it is not a sound {kind} file ({detail})") from None


def build_observation(
    header: Header,
    read_options: ReadOptions,
    data: UnreadArray,
    *,
    folded: bool = False,
    **facts: Any,
) -> Observation:
    """Build the observation in an array whose axes are known. The options outrank the `facts`.

    data: (nchan, nbin), or (nrow, nchan, nbin) if it is folded.
    folded: whether the format holds nothing but folded data.
    """
    name = header.file
    if read_options.axes != "auto":
        raise file_error(name, "states which axis is time", "leave out --axes")
    nrow, nchan, nbin = _cube_shape(name, data.shape)
    facts["tsamp"], facts["period"] = _tsamp_and_period(name, read_options, facts, nbin)
    is_folded = folded or read_options.folded or nrow > 1 or facts["period"] is not None
    # The limit on bins does not apply to a time series, which only has to have a sample.
    checked_nbin = nbin if is_folded else min(nbin, 1)
    check_shape(name, nrow=nrow, npol=1, nchan=nchan, nbin=checked_nbin)

    facts["freqs"] = read_options.frequencies(name, nchan, facts.get("freqs"))
    if read_options.removed_dm is not None:
        facts["removed_dm"] = read_options.removed_dm
    if read_options.tsamp or read_options.period:
        header = replace(header, guesses=header.guesses | {Guess.TIME_IN_SECONDS})
    _check_complete(name, read_options, facts, is_folded)

    stored = data.read()
    samples = without_damage(stored)
    if samples is not stored:
        lost_count = np.isnan(samples).sum() - np.isnan(stored).sum()
        warning = f"{lost_count} samples were left out, as they lie among damaged numbers"
        header = replace(header, warnings=(*header.warnings, warning))
    known_facts = {key: value for key, value in facts.items() if value is not None}
    return Observation(samples.reshape(nrow, nchan, nbin), header=header, **known_facts)


def _cube_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return (nrow, nchan, nbin) for an array of this `shape`, or refuse it."""
    if len(shape) == 2:
        return 1, shape[0], shape[1]
    # PSRCHIVE gives total intensity as (nrow, 1, nchan, nbin).
    if len(shape) == 3 or (len(shape) == 4 and shape[1] == 1):
        return shape[0], shape[-2], shape[-1]
    cure = "save total intensity as (channel, sample), or folded (row, channel, bin)"
    raise file_error(name, f"holds an array of shape {shape}", cure)


def _tsamp_and_period(
    name: str, read_options: ReadOptions, facts: dict[str, Any], nbin: int
) -> tuple[Any, Any]:
    """Choose the sample time and the period, from the user's options and the file's `facts`.

    Each is in seconds, and is a number, an array with a value for each row, or None.
    """
    tsamp = facts.get("tsamp")
    period = facts.get("period")
    mean_tsamp = None if tsamp is None else float(np.mean(tsamp))
    mean_period = None if period is None else float(np.mean(period))
    read_options.check_time_unit(name, mean_tsamp, mean_period)
    if read_options.period:
        return None, read_options.period

    if tsamp is not None and period is not None and not read_options.folded:
        # A file that states both could be folded, or could be a time series of a known pulsar.
        if read_options.tsamp:
            period = None
        else:
            cure = f"give --tsamp {mean_tsamp:g} if it is a time series, or else --folded"
            check_period(name, period=period, tsamp=tsamp, nbin=nbin, cure=cure)
    if period is None:
        tsamp = read_options.tsamp or tsamp
        if read_options.folded and tsamp is not None:
            period = np.multiply(tsamp, nbin)
    return tsamp, period


def _check_complete(
    name: str, read_options: ReadOptions, facts: dict[str, Any], is_folded: bool
) -> None:
    """Refuse an array that lacks a fact, and name every option that is needed."""
    missing = {}  # This maps each missing fact to the option that gives it.
    if facts["freqs"] is None:
        missing["its frequencies"] = "--freqs FIRST LAST (MHz)"
    if facts["period"] is None and is_folded:
        missing["its period"] = "--period S" if read_options.folded else "--folded --period S"
    elif facts["period"] is None and facts["tsamp"] is None:
        missing["its sample time"] = "--tsamp S (or --folded --period S)"
    if "removed_dm" in facts and facts["removed_dm"] is None:
        missing["the DM that was taken out of it"] = "--removed-dm X"
    if missing:
        cure = f"give {' and '.join(missing.values())}"
        raise file_error(name, f"does not state {' or '.join(missing)}", cure)


def build_with_unknown_axes(
    header: Header,
    read_options: ReadOptions,
    data: UnreadArray,
    *,
    is_table: bool = False,
    **facts: Any,
) -> Observation:
    """Build the observation in an array whose format does not say which axis is time.

    The user's --axes decides, or else the number of frequencies. Failing those, channels come
    first in NumPy's arrays, and a table's longer axis is time. That guess is recorded in the
    header, and `measure` tests it on the pulse.
    """
    guesses = {Guess.TIME_IN_SECONDS}
    warnings = header.warnings
    _, first_length, second_length = _cube_shape(header.file, data.shape)
    nfreq = _frequency_count(read_options, facts)
    if read_options.axes != "auto":
        is_time_first = read_options.axes == TIME_FIRST
    elif nfreq:
        is_time_first = nfreq == second_length and nfreq != first_length
    else:
        is_time_first = is_table and first_length > second_length
        guess = _axes_guess(header.file, read_options, (first_length, second_length), is_table)
        facts_count_channels = "weights" in facts or "offsets" in facts
        if guess and not facts_count_channels:
            guesses.add(guess)
        if is_table or first_length > second_length:
            warnings += (_axes_warning(first_length, second_length, is_time_first),)

    header = replace(header, guesses=frozenset(guesses), warnings=warnings)
    if is_time_first:
        data = data.transposed()
    return build_observation(header, replace(read_options, axes="auto"), data, **facts)


def _frequency_count(read_options: ReadOptions, facts: dict[str, Any]) -> int | None:
    """Count the frequencies that the user or the file lists. The two ends of a band are no list."""
    if read_options.freqs and len(read_options.freqs) > 2:
        return len(read_options.freqs)
    freqs_shape = np.shape(facts.get("freqs", 0))
    return freqs_shape[-1] if freqs_shape else None


def _axes_guess(
    name: str, read_options: ReadOptions, shape: tuple[int, int], is_table: bool
) -> Guess | None:
    """Return the guess about unnamed axes that has to be tested on the pulse, if there is one."""
    first_length, second_length = shape
    # With --folded --tsamp, the period is the sample time × the length of the time axis.
    period_depends_on_axes = read_options.folded and read_options.tsamp
    if is_table:
        if first_length == second_length or period_depends_on_axes:
            raise file_error(name, "does not say which axis is time", AXES_CURE)
        return Guess.TIME_IS_LONGER
    if first_length > MAX_CHANNELS >= second_length:
        cause = f"has {first_length} channels, over the limit of {MAX_CHANNELS}"
        raise file_error(name, cause, f"scrunch it, or give --axes {TIME_FIRST} if that is time")
    if first_length > second_length and not period_depends_on_axes:
        return Guess.CHANNELS_FIRST
    return None


def _axes_warning(first_length: int, second_length: int, is_time_first: bool) -> str:
    """Return the warning that says how the axes were taken, and how to exchange them."""
    if is_time_first:
        nsamp, nchan = first_length, second_length
    else:
        nchan, nsamp = first_length, second_length
    other_axes = FREQ_FIRST if is_time_first else TIME_FIRST
    return f"it was taken as {nchan} channels of {nsamp} samples; --axes {other_axes} transposes it"


def swap_time_and_frequency(obs: Observation) -> Observation:
    """Exchange time and frequency in an observation whose axes were guessed, keeping its band."""
    _, old_nchan, old_nbin = obs.shape
    outdated_warnings = (
        _axes_warning(old_nchan, old_nbin, is_time_first=False),
        _axes_warning(old_nbin, old_nchan, is_time_first=True),
    )
    nchan, nbin = old_nbin, old_nchan
    warnings = [warning for warning in obs.header.warnings if warning not in outdated_warnings]
    warnings.append(f"its pulse shows that it has {nchan} channels of {nbin} samples")
    return replace(
        obs,
        data=np.asarray(obs.data).swapaxes(1, 2),
        freqs=np.linspace(obs.freqs[0, 0], obs.freqs[0, -1], nchan),
        weights=np.ones(nchan),
        offsets=np.zeros(nchan),
        header=replace(obs.header, warnings=tuple(warnings)),
    )
