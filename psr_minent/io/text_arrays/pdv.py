"""The text that PSRCHIVE's `pdv -t` prints: a line for each bin of each profile.

A line has the sub-integration, the channel and the bin, then a value for each polarisation.
The text has no period and no DM, and has frequencies only with `pdv -A` or a column of them.
"""

import io
import re
from dataclasses import dataclass, field

import numpy as np

from ...errors import damaged, file_error
from ...numerics import stats
from ...observation import Guess, Header, Observation
from ...options import ReadOptions
from ..arrays import common
from ..arrays.common import Unread
from ..files.limits import MAX_TEXT_CELLS, check_shape
from ..polarisation import as_told, state_of, summed_pols
from .cells import numbered_lines, too_many_cells

_SIZES = re.compile(r"Nsub: *(\d{1,9}) +Nch: *(\d{1,9}) +Npol: *(\d{1,9}) +Nbin: *(\d{1,9})")
_FIRST_BINS = re.compile(r"(?m)^ *0 +0 +0 .{1,200}\n *0 +0 +1 .{1,200}\n *0 +0 +2 ")
_PROFILE_FACT = re.compile(r"(MJD\(mid\)|Freq|\bP): *(\d{1,9}(?:\.\d{0,20})?)")
_HEAD = 4096  # characters in which the text has to show what it is
_CROSS_NOISE = 0.85  # of AA's and BB's noise: their cross products have 0.71, and Stokes U and V 1


@dataclass
class _Printed:
    """The lines of samples, and what `pdv -A` says above a profile, by its first such line."""

    lines: io.StringIO = field(default_factory=io.StringIO)
    count: int = 0
    facts: dict[int, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Layout:
    """Where each line's samples go.

    shape: (nrow, nchan, nbin).
    rows, channels, bins: (nline,) each line's place on those axes.
    """

    shape: tuple[int, int, int]
    npol: int
    rows: np.ndarray
    channels: np.ndarray
    bins: np.ndarray


def recognises(content: str) -> bool:
    """Whether text starts with pdv's header, or with its lines if the header was cut off."""
    return bool(_SIZES.search(content, 0, _HEAD) or _FIRST_BINS.search(content, 0, _HEAD))


def read(name: str, content: str, reading: ReadOptions) -> Observation:
    """The observation in the decoded `content` of a file."""
    printed = _gather(name, content)
    table = _numbers(name, printed)
    layout = _layout(name, content, table)
    (nrow, nchan, _), npol = layout.shape, layout.npol

    freqs, columns = np.full(nchan, np.nan), table[:, 3:]
    first_channel = columns[layout.channels == layout.channels[0]]
    if columns.shape[1] > npol and np.ptp(first_channel[:, 0]) < 1:  # pdv -G's column of MHz
        freqs[layout.channels] = columns[:, 0]
        columns = columns[:, 1:]
    epochs, periods = np.full(nrow, np.nan), np.full(nrow, np.nan)
    for line, facts in printed.facts.items():
        if line < len(table):
            row, channel = layout.rows[line], layout.channels[line]
            freqs[channel] = float(facts.get("Freq", freqs[channel]))
            epochs[row] = float(facts.get("MJD(mid)", "nan"))
            periods[row] = float(facts.get("P", "nan"))

    state, warnings = _state(columns[:, :npol], reading)
    intensity = columns[:, : summed_pols(state, npol)].sum(axis=1)
    data = np.full(layout.shape, np.nan, np.float32)
    data[layout.rows, layout.channels, layout.bins] = intensity
    dated = bool(np.isfinite(epochs).all())
    source = re.search(r"Src: *(\S+) +Nsub", content[:_HEAD])
    header = Header(
        name,
        "pdv text",
        state=state,
        npol=npol,
        epochs=epochs if dated else None,
        warnings=warnings,
        guesses=frozenset({Guess.NOT_DEDISPERSED}),
    )
    return common.observation(
        header,
        reading,
        Unread.of(data),
        folded=True,
        freqs=freqs if np.isfinite(freqs).any() else None,
        period=periods if np.all(periods > 0) else None,
        weights=np.isfinite(data).any(axis=2),
        source=source[1] if source else None,
        mjd=float(epochs.mean()) if dated else None,
    )


def _gather(name: str, content: str) -> _Printed:
    """Sort the lines. Any others name the file, or a channel that is zapped."""
    printed = _Printed()
    if content.count(" ") > 2 * MAX_TEXT_CELLS:
        raise too_many_cells(name)
    for number, line in numbered_lines(content):
        if line.lstrip()[:1].isdigit():
            printed.lines.write(line + "\n")
            printed.count += 1
        elif "Nsub:" in line and printed.count:
            cause = f"starts another archive on line {number}"
            raise file_error(name, cause, "run pdv on one archive at a time")
        elif facts := dict(_PROFILE_FACT.findall(line[:_HEAD])):
            printed.facts[printed.count] = facts
    return printed


def _numbers(name: str, printed: _Printed) -> np.ndarray:
    """(nline, ncolumn), of which the first three columns are indices."""
    if not printed.count:
        raise file_error(name, "has pdv's header but no samples", "print them with pdv -t")
    printed.lines.seek(0)
    with common.parsing(name, "pdv -t"):
        table = np.loadtxt(printed.lines, ndmin=2)
    indices = table[:, :3]
    if table.shape[1] < 4 or not np.all((indices >= 0) & (indices % 1 == 0)):
        raise damaged(name, "its lines do not start with a sub-integration, a channel and a bin")
    return table


def _layout(name: str, content: str, table: np.ndarray) -> _Layout:
    """The sizes from the header, or without one from the lines' indices."""
    printed_rows, rows = np.unique(table[:, 0], return_inverse=True)
    printed_bins, bins = np.unique(table[:, 2], return_inverse=True)
    nrow, nbin, last_channel = len(printed_rows), len(printed_bins), table[:, 1].max()
    nchan, npol = int(last_channel) + 1, table.shape[1] - 3
    if sizes := _SIZES.search(content, 0, _HEAD):
        _, nchan, npol, stated_bins = map(int, sizes.groups())
        if nbin != stated_bins or len(table) % nbin:
            cause = f"is truncated: its profiles do not all have its header's {stated_bins} bins"
            raise file_error(name, cause, "print it again with pdv -t")
    check_shape(name, nrow, npol, nchan, nbin)
    if last_channel >= nchan or npol > table.shape[1] - 3 or nrow * nchan * nbin > MAX_TEXT_CELLS:
        raise damaged(name, f"its lines do not fill {nrow} × {npol} × {nchan} profiles")
    return _Layout((nrow, nchan, nbin), npol, rows, table[:, 1].astype(int), bins)


def _state(products: np.ndarray, reading: ReadOptions) -> tuple[str, tuple[str, ...]]:
    """What the polarisation `products` (nline, npol) are, which pdv does not say."""
    npol = products.shape[1]
    if npol < 4 or reading.products != "auto":
        return as_told(reading.products, state_of("", npol), npol), ()
    noise = [float(stats.robust_std(np.diff(column, 3))) for column in products.T]
    is_aabb = noise[2] + noise[3] < _CROSS_NOISE * (noise[0] + noise[1])
    state, taken, other = ("Coherence", "AABB", "IQUV") if is_aabb else ("Stokes", "IQUV", "AABB")
    return state, (
        f"its 4 polarisation products are not named, and were taken as {taken} from their noise; "
        f"--products {other} gives the other reading",
    )
