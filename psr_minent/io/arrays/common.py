"""An `Observation` from what an array file says, with the user's options filling in the rest."""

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
class Unread:
    """An array whose shape is known. It is read only once it has passed every check."""

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]

    @classmethod
    def of(cls, array: np.ndarray) -> "Unread":
        """An array that is in memory already."""
        return cls(array.shape, lambda: array)

    def transposed(self) -> "Unread":
        """The array with its last two axes exchanged."""
        *outer, first, second = self.shape
        return Unread((*outer, second, first), lambda: self.read().swapaxes(-1, -2))


@contextlib.contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Report as damage whatever a parser raises on a file that should be `kind`."""
    try:
        yield
    except (MinentError, MemoryError):
        raise
    except Exception as error:  # zipfile, pickle and HDF5 between them raise nearly every type
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise damaged(name, f"it is not a sound {kind} file ({detail})") from None


def bare_observation(
    header: Header, reading: ReadOptions, data: Unread, *, is_table: bool = False, **facts: Any
) -> Observation:
    """`observation`, for an array whose format does not say which axis is time.

    The user's --axes decides, or else the number of frequencies. Failing those, channels come
    first in numpy's arrays, and a table's longer axis is time. `measure` tests that on the pulse.
    """
    guesses, warnings = {Guess.TIME_IN_SECONDS}, header.warnings
    *_, first, second = _cube_shape(header.file, data.shape)
    nfreq = _frequency_count(reading, facts)
    if reading.axes != "auto":
        time_first = reading.axes == TIME_FIRST
    elif nfreq:
        time_first = nfreq == second and nfreq != first
    else:
        time_first = is_table and first > second
        guess = _axes_guess(header.file, reading, (first, second), is_table)
        if guess and facts.keys().isdisjoint(["weights", "offsets"]):  # which count the channels
            guesses.add(guess)
        if is_table or first > second:
            warnings += (_axes_warning(first, second, time_first),)
    header = replace(header, guesses=frozenset(guesses), warnings=warnings)
    data = data.transposed() if time_first else data
    return observation(header, replace(reading, axes="auto"), data, **facts)


def _frequency_count(reading: ReadOptions, facts: dict[str, Any]) -> int | None:
    """How many channels the user or the file lists. The two ends of a band are no list."""
    if reading.freqs and len(reading.freqs) > 2:
        return len(reading.freqs)
    shape = np.shape(facts.get("freqs", 0))
    return shape[-1] if shape else None


def _axes_guess(
    name: str, reading: ReadOptions, shape: tuple[int, int], is_table: bool
) -> Guess | None:
    """What is assumed of an array whose axes nothing names; None if there is no doubt."""
    first, second = shape
    is_folded_by_tsamp = reading.folded and reading.tsamp  # so its period depends on the answer
    if not is_table:
        if first > MAX_CHANNELS >= second:
            cause = f"has {first} channels, over the limit of {MAX_CHANNELS}"
            raise file_error(
                name, cause, f"scrunch it, or give --axes {TIME_FIRST} if that is time"
            )
        return Guess.CHANNELS_FIRST if first > second and not is_folded_by_tsamp else None
    if first == second or is_folded_by_tsamp:
        raise file_error(name, "does not say which axis is time", AXES_CURE)
    return Guess.TIME_IS_LONGER


def _axes_warning(first: int, second: int, time_first: bool) -> str:
    nchan, nsamp = (second, first) if time_first else (first, second)
    other = FREQ_FIRST if time_first else TIME_FIRST
    return f"it was taken as {nchan} channels of {nsamp} samples; --axes {other} transposes it"


def other_way_round(obs: Observation) -> Observation:
    """An array whose axes were guessed, with time and frequency exchanged."""
    _, nchan, nbin = obs.shape
    guessed = _axes_warning(nchan, nbin, False), _axes_warning(nbin, nchan, True)
    warnings = [warning for warning in obs.header.warnings if warning not in guessed]
    warnings.append(f"its pulse shows that it has {nbin} channels of {nchan} samples")
    return replace(
        obs,
        data=np.asarray(obs.data).swapaxes(1, 2),
        freqs=np.linspace(obs.freqs[0, 0], obs.freqs[0, -1], nbin),
        weights=np.ones(nbin),
        offsets=np.zeros(nbin),
        header=replace(obs.header, warnings=tuple(warnings)),
    )


def observation(
    header: Header, reading: ReadOptions, data: Unread, *, folded: bool = False, **facts: Any
) -> Observation:
    """The observation in `data`: (nchan, nbin), or folded (nrow, nchan, nbin).

    folded: whether the format holds nothing but folded data.
    facts: `Observation`'s arguments, with None for one that the file should have given.
    """
    name = header.file
    if reading.axes != "auto":
        raise file_error(name, "states which axis is time", "leave out --axes")
    nrow, nchan, nbin = _cube_shape(name, data.shape)
    facts |= _time_scale(name, reading, nbin, facts.get("tsamp"), facts.get("period"))
    folded = folded or reading.folded or nrow > 1 or facts["period"] is not None
    check_shape(name, nrow, 1, nchan, nbin if folded else min(nbin, 1))
    facts["freqs"] = reading.frequencies(name, nchan, facts.get("freqs"))
    if reading.removed_dm is not None:
        facts["removed_dm"] = reading.removed_dm
    if reading.tsamp or reading.period:
        header = replace(header, guesses=header.guesses | {Guess.TIME_IN_SECONDS})
    _check_complete(name, reading, facts, folded)

    stated = {key: value for key, value in facts.items() if value is not None}
    stored = data.read()
    samples = without_damage(stored)
    if samples is not stored:
        lost = np.isnan(samples).sum() - np.isnan(stored).sum()
        warning = f"{lost} samples were left out, as they lie among damaged numbers"
        header = replace(header, warnings=(*header.warnings, warning))
    return Observation(samples.reshape(nrow, nchan, nbin), header=header, **stated)


def _cube_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """(nrow, nchan, nbin). PSRCHIVE gives total intensity with a fourth axis of length 1."""
    if len(shape) == 2:
        return 1, shape[0], shape[1]
    if len(shape) == 3 or (len(shape) == 4 and shape[1] == 1):
        return shape[0], shape[-2], shape[-1]
    cure = "save total intensity as (channel, sample), or folded (row, channel, bin)"
    raise file_error(name, f"holds an array of shape {shape}", cure)


def _time_scale(
    name: str, reading: ReadOptions, nbin: int, tsamp: Any, period: Any
) -> dict[str, Any]:
    """The `tsamp` and the `period` to use, from the user's options and the file's own."""
    mean_tsamp = None if tsamp is None else float(np.mean(tsamp))
    mean_period = None if period is None else float(np.mean(period))
    reading.check_time_unit(name, mean_tsamp, mean_period)
    if reading.period:
        return {"tsamp": None, "period": reading.period}
    if tsamp is not None and period is not None:
        if reading.tsamp and not reading.folded:
            period = None
        elif not reading.folded:
            cure = f"give --tsamp {mean_tsamp:g} if it is a time series, or else --folded"
            check_period(name, period, tsamp, nbin, cure)
    if period is None:
        tsamp = reading.tsamp or tsamp
        if reading.folded and tsamp is not None:
            period = np.multiply(tsamp, nbin)
    return {"tsamp": tsamp, "period": period}


def _check_complete(name: str, reading: ReadOptions, facts: dict[str, Any], folded: bool) -> None:
    """Refuse an array that lacks a fact, and name every option that is needed."""
    lacking = {}
    if facts["freqs"] is None:
        lacking["its frequencies"] = "--freqs FIRST LAST (MHz)"
    if facts["period"] is None and folded:
        lacking["its period"] = "--period S" if reading.folded else "--folded --period S"
    elif facts["period"] is None and facts["tsamp"] is None:
        lacking["its sample time"] = "--tsamp S (or --folded --period S)"
    if facts.get("removed_dm", 0.0) is None:
        lacking["the DM that was taken out of it"] = "--removed-dm X"
    if lacking:
        cure = f"give {' and '.join(lacking.values())}"
        raise file_error(name, f"does not state {' or '.join(lacking)}", cure)
