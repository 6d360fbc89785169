"""Take out of a table the lines and columns that label its axes, so that none is a channel."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ...options import FREQ_FIRST, TIME_FIRST, ReadOptions

# An edge of a table has at most this many lines or columns of labels, such as an index and a time.
# More that look like labels are samples on a steep bandpass or baseline.
_MAX_LABEL_SETS = 4
# An axis needs this many labels, since a shorter run of noise could rise evenly by chance.
_MIN_EVEN_LABELS = 7
# Labels that only rise or only fall, as rounded MJDs and times with gaps do, need this many.
_MIN_UNEVEN_LABELS = 32
# A step between labels is even if it is within this fraction of the median step.
_EVEN_STEP_TOLERANCE = 0.2
# More than this fraction of the steps between labels have to be even.
_MIN_EVEN_STEP_FRACTION = 0.9
# Numbers between these may be MJDs. The limit is below 65535, the level of a saturated channel.
_MIN_MJD = 40_000
_MAX_MJD = 65_000


def find_numbered(names: list[str]) -> list[int]:
    """Return the indices of the names that differ only from their number on, as ch0 and ch1 do.

    There are none unless most of the names are such.
    """
    matches = [re.match(r"(\D*?)[-+.]?\d", name.lower()) for name in names]
    stems = [match[1] if match else None for match in matches]
    [(usual_stem, count)] = Counter(stems).most_common(1) or [(None, 0)]
    if usual_stem is None or 2 * count <= len(names):
        return []
    return [index for index, stem in enumerate(stems) if stem == usual_stem]


def remove_named_labels(
    table: np.ndarray, names: list[str], read_options: ReadOptions
) -> tuple[np.ndarray, list[str], list[str]]:
    """Remove the columns, such as "time", that lie at either side of those with numbered names.

    Returns the rest of the table, its columns' names, and the warnings. A column of the channels'
    frequencies stays, as the first, for `remove_labels` to use.
    """
    numbered = find_numbered(names)
    if not numbered:
        return table, names, []
    kept = list(range(numbered[0], numbered[-1] + 1))
    removed = []
    for column in (*range(numbered[0]), *range(numbered[-1] + 1, len(names))):
        values = table[:, column]
        if _spans_the_band(values[np.isfinite(values)], read_options):
            kept.insert(0, column)
        else:
            removed.append(names[column] or "the one with no name")
    warning = f"these were taken as labels, and left out: {', '.join(removed)}"
    return table[:, kept], [names[column] for column in kept], [warning] if removed else []


def remove_labels(
    table: np.ndarray, read_options: ReadOptions
) -> tuple[np.ndarray, ReadOptions, list[str]]:
    """Remove the lines and columns at each edge whose numbers count along an axis.

    Returns the rest of the table, the options and the warnings. Labels that span the band of
    --freqs are the channels' frequencies, and go into the options, along with the axes they imply.
    """
    lines = _samples_slice(table)
    columns = _samples_slice(table.T)
    warnings = []
    for description, along, kept, axes in (
        ("line of numbers", table[:, columns], lines, TIME_FIRST),
        ("column", table[lines].T, columns, FREQ_FIRST),
    ):
        for index in (*range(kept.start), *range(kept.stop, len(along))):
            labels = along[index]
            which = f"first {description}" if index == 0 else f"{description} {index + 1}"
            if read_options.axes in ("auto", axes) and _spans_the_band(labels, read_options):
                read_options = replace(read_options, freqs=labels.tolist(), axes=axes)
                warnings.append(f"its {which} was taken as the channels' frequencies")
            else:
                warnings.append(f"its {which} was taken as labels, and left out")
    return table[lines, columns], read_options, warnings


def are_labels(values: np.ndarray) -> bool:
    """Whether these are counts, times or frequencies, in an order that no noise keeps."""
    if len(values) < _MIN_EVEN_LABELS:
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if steps.min() < 0 or np.count_nonzero(steps) < _MIN_EVEN_LABELS - 1:
        return False
    median_step = np.median(steps)
    is_even = abs(steps - median_step) < _EVEN_STEP_TOLERANCE * median_step
    return len(values) >= _MIN_UNEVEN_LABELS or bool(np.mean(is_even) > _MIN_EVEN_STEP_FRACTION)


def _samples_slice(table: np.ndarray) -> slice:
    """Return the lines of `table` that are left between the labels at its top and its bottom."""
    start = _count_label_lines(table)
    return slice(start, len(table) - _count_label_lines(table[start:][::-1]))


def _count_label_lines(table: np.ndarray) -> int:
    """Count the lines of labels at the top of `table`."""
    for count, line in enumerate(table[: _MAX_LABEL_SETS + 1]):
        # Its first cell may be a corner, and any others that are corners hold no number.
        values = line[1:][np.isfinite(line[1:])]
        if not (are_labels(values) or _are_mjds(values, table[len(table) // 2])):
            return count
    return min(len(table), 1)


def _are_mjds(values: np.ndarray, samples: np.ndarray) -> bool:
    """Whether these are MJDs too rounded to count along an axis, and far above the `samples`."""
    if len(values) < _MIN_EVEN_LABELS or np.diff(values).min() < 0:
        return False
    are_in_range = _MIN_MJD < values[0] <= values[-1] < _MAX_MJD
    return bool(are_in_range and np.mean(abs(samples) < values[0] / 2) > 0.5)


def _spans_the_band(labels: np.ndarray, read_options: ReadOptions) -> bool:
    """Whether the labels end within a channel of the ends of --freqs, in either order."""
    if not read_options.freqs or len(labels) < 2 or not np.all(labels > 0):
        return False
    channel_width = np.ptp(labels) / (len(labels) - 1)
    bottom_gap = abs(labels.min() - min(read_options.freqs))
    top_gap = abs(labels.max() - max(read_options.freqs))
    return bool(bottom_gap < channel_width and top_gap < channel_width)
