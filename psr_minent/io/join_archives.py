"""Read archives that follow each other in time as one, such as dspsr's files of one pulse each.

See "One pulse to a file" in docs/pulses.md.
"""

import glob
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..errors import file_error
from ..numerics.units import SECONDS_PER_DAY
from ..observation import LazyData, Observation
from .names import is_same_pulsar

# The pulses are read in order, so only this many files are kept open.
_OPEN_FILES = 4
# Rows whose epochs are under this part of a turn apart hold the same pulse.
_MIN_TURNS_APART = 0.5
# Archives that span more days than this are epochs of a series.
_MAX_DAYS = 1.0


def with_folders_listed(names: Sequence[str]) -> list[str]:
    """The `names`, with the files *.ar of any folder in its place."""
    files = []
    for name in names:
        listed = [name]
        if os.path.isdir(name):
            listed = sorted(glob.glob(os.path.join(glob.escape(name), "*.ar")))
        if not listed:
            raise file_error(name, "is a folder with no files *.ar", "name the files to join")
        files += listed
    return files


def join_archives(names: Sequence[str], read_file: Callable[[str], Observation]) -> Observation:
    """Put the rows of these files in order of time. Their samples are read as they are needed."""
    parts = [_without_samples(read_file(name)) for name in names]
    for part in parts:
        _check_alike(part, parts[0])
    parts.sort(key=lambda part: part.mjd or 0)
    first = parts[0]
    places = [(part.header.file, row) for part in parts for row in range(part.shape[0])]
    epochs = np.concatenate([np.asarray(part.header.epochs) for part in parts])
    periods = np.concatenate([np.asarray(part.period) for part in parts])

    is_repeat = np.diff(epochs) * SECONDS_PER_DAY < _MIN_TURNS_APART * periods[1:]
    if is_repeat.any():
        (earlier, _), (later, _) = places[is_repeat.argmax() :][:2]
        raise file_error(later, f"repeats a time of {earlier}", "give one of them")
    if np.ptp(epochs) > _MAX_DAYS:
        cause = f"is over a day after {first.header.file}"
        raise parts[-1].error(cause, "use psr-minent series for several epochs")
    open_file = lru_cache(_OPEN_FILES)(read_file)

    def read(row: int, start: int, stop: int) -> np.ndarray:
        name, row_in_file = places[row]
        return open_file(name).row(row_in_file, start, stop)

    warnings = dict.fromkeys(warning for part in parts for warning in part.header.warnings)
    return replace(
        first,
        data=LazyData((len(places), *first.shape[1:]), read),
        freqs=np.concatenate([part.freqs for part in parts]),
        tsamp=np.concatenate([part.tsamp for part in parts]),
        period=periods,
        weights=np.concatenate([part.weights for part in parts]),
        offsets=np.concatenate([part.offsets for part in parts]),
        mjd=float(epochs.mean()),
        header=replace(first.header, epochs=epochs, warnings=tuple(warnings)),
    )


def _without_samples(obs: Observation) -> Observation:
    """The facts of an observation, which do not keep its file open or in memory."""
    return replace(obs, data=np.broadcast_to(np.float32(0), obs.shape))


def _check_alike(part: Observation, first: Observation) -> None:
    """Raise an error unless `part` could be further rows of `first`."""
    if part.period is None or part.header.epochs is None or part.mjd is None:
        raise part.error("is not a folded archive with a date", "join only such archives")
    assert first.period is not None
    has_same_shape = part.shape[1:] == first.shape[1:]
    is_alike = {
        "pulsar": is_same_pulsar(part.source, first.source, part.period[0], first.period[0]),
        "channels or bins": has_same_shape and np.allclose(part.freqs[0], first.freqs[0]),
        "dedispersion": (part.removed_dm, part.ref_freq) == (first.removed_dm, first.ref_freq),
    }
    for what, is_same in is_alike.items():
        if not is_same:
            cure = "with --per-pulse, join only the parts of one observation in one band"
            raise part.error(f"differs from {first.header.file} in its {what}", cure)
