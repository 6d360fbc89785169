"""Read the text that PSRCHIVE's `pdv -t` prints, which has a line for each bin of each profile.

A line has the sub-integration, the channel and the bin, then a value for each polarisation.
The text has no period and no DM, and has frequencies only with `pdv -A` or `pdv -G`.
"""

import io
import re
from dataclasses import dataclass, field

import numpy as np

from ...errors import damaged, file_error
from ...numerics import stats
from ...observation import Guess, Header, Observation
from ...options import ReadOptions
from ..arrays.common import UnreadArray, build_observation, report_as_damage
from ..files.limits import MAX_TEXT_CELLS, check_shape
from ..polarisation import choose_state, count_summed_pols, state_of

# A header is looked for within this many characters.
_HEAD_CHARACTERS = 4096
# Each line of samples starts with its sub-integration, its channel and its bin.
_INDEX_COLUMNS = 3
# The last two of four products have 0.71 of the first two's noise in AABBCRCI, and as much in IQUV.
_MAX_CROSS_NOISE_RATIO = 0.85

_HEADER_SIZES = re.compile(r"Nsub: *(\d{1,9}) +Nch: *(\d{1,9}) +Npol: *(\d{1,9}) +Nbin: *(\d{1,9})")
_HEADER_SOURCE = re.compile(r"Src: *(\S+) +Nsub")
_FIRST_THREE_BINS = re.compile(r"(?m)^ *0 +0 +0 .{1,200}\n *0 +0 +1 .{1,200}\n *0 +0 +2 ")
_PROFILE_HEADER_FIELD = re.compile(r"(MJD\(mid\)|Freq|\bP): *(\d{1,9}(?:\.\d{0,20})?)")


@dataclass
class _PdvLines:
    """pdv's lines, sorted into samples and headers.

    samples: the text of the lines of samples.
    count: the number of those lines.
    profile_headers: the fields that `pdv -A` prints above a profile, by the index of that
        profile's first line of samples.
    """

    samples: io.StringIO = field(default_factory=io.StringIO)
    count: int = 0
    profile_headers: dict[int, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _PdvIndices:
    """Where each line's samples go in the data.

    shape: (nrow, nchan, nbin).
    rows, channels, bins: (nline,) each line's index on those axes.
    """

    shape: tuple[int, int, int]
    npol: int
    rows: np.ndarray
    channels: np.ndarray
    bins: np.ndarray


def is_pdv_output(content: str) -> bool:
    """Whether text starts with pdv's header, or with its samples if the header was cut off."""
    head = content[:_HEAD_CHARACTERS]
    return bool(_HEADER_SIZES.search(head) or _FIRST_THREE_BINS.search(head))


def read_pdv(name: str, content: str, read_options: ReadOptions) -> Observation:
    """Read the observation in `content`, which is the decoded text of the file `name`."""
    head = content[:_HEAD_CHARACTERS]
    lines = _sort_lines(name, content)
    table = _parse_samples(name, lines)
    indices = _find_indices(name, head, table)
    nrow, nchan, _ = indices.shape
    npol = indices.npol

    freqs = np.full(nchan, np.nan)
    values = table[:, _INDEX_COLUMNS:]
    if _has_frequency_column(values, indices):
        freqs[indices.channels] = values[:, 0]
        values = values[:, 1:]
    epochs = np.full(nrow, np.nan)
    periods = np.full(nrow, np.nan)
    for first_line, fields in lines.profile_headers.items():
        if first_line < len(table):
            row = indices.rows[first_line]
            channel = indices.channels[first_line]
            freqs[channel] = float(fields.get("Freq", freqs[channel]))
            epochs[row] = float(fields.get("MJD(mid)", "nan"))
            periods[row] = float(fields.get("P", "nan"))

    state, warnings = _polarisation_state(values[:, :npol], read_options)
    intensity = values[:, : count_summed_pols(state, npol)].sum(axis=1)
    data = np.full(indices.shape, np.nan, np.float32)
    data[indices.rows, indices.channels, indices.bins] = intensity

    has_epochs = bool(np.isfinite(epochs).all())
    source_match = _HEADER_SOURCE.search(head)
    header = Header(
        file=name,
        format="pdv text",
        state=state,
        npol=npol,
        epochs=epochs if has_epochs else None,
        warnings=warnings,
        guesses=frozenset({Guess.NOT_DEDISPERSED}),
    )
    return build_observation(
        header,
        read_options,
        UnreadArray.from_array(data),
        folded=True,
        freqs=freqs if np.isfinite(freqs).any() else None,
        period=periods if np.all(periods > 0) else None,
        weights=np.isfinite(data).any(axis=2),
        source=source_match[1] if source_match else None,
        mjd=float(epochs.mean()) if has_epochs else None,
    )


def _sort_lines(name: str, content: str) -> _PdvLines:
    """Gather the samples and profile headers. Other lines name the file or a zapped channel."""
    lines = _PdvLines()
    for number, line in enumerate(io.StringIO(content, newline=None), 1):
        if line.lstrip()[:1].isdigit():
            lines.samples.write(line)
            lines.count += 1
        elif "Nsub:" in line and lines.count:
            cause = f"starts another archive on line {number}"
            raise file_error(name, cause, "run pdv on one archive at a time")
        else:
            fields = dict(_PROFILE_HEADER_FIELD.findall(line[:_HEAD_CHARACTERS]))
            if fields:
                lines.profile_headers[lines.count] = fields
    return lines


def _parse_samples(name: str, lines: _PdvLines) -> np.ndarray:
    """Return the lines of samples as numbers (nline, ncolumn), with the indices first."""
    if not lines.count:
        raise file_error(name, "has pdv's header but no samples", "print them with pdv -t")
    lines.samples.seek(0)
    with report_as_damage(name, "pdv -t"):
        table = np.loadtxt(lines.samples, ndmin=2)
    indices = table[:, :_INDEX_COLUMNS]
    if table.shape[1] <= _INDEX_COLUMNS or not np.all((indices >= 0) & (indices % 1 == 0)):
        raise damaged(name, "its lines do not start with a sub-integration, a channel and a bin")
    return table


def _find_indices(name: str, head: str, table: np.ndarray) -> _PdvIndices:
    """Place each line in the data, whose shape comes from the header or else from the lines."""
    row_column, channel_column, bin_column = table[:, :_INDEX_COLUMNS].T
    distinct_rows, rows = np.unique(row_column, return_inverse=True)
    distinct_bins, bins = np.unique(bin_column, return_inverse=True)
    nrow = len(distinct_rows)
    nbin = len(distinct_bins)
    last_channel = channel_column.max()
    value_columns = table.shape[1] - _INDEX_COLUMNS

    nchan = int(last_channel) + 1
    npol = value_columns
    sizes = _HEADER_SIZES.search(head)
    if sizes:
        _, nchan, npol, stated_nbin = map(int, sizes.groups())
        if nbin != stated_nbin or len(table) % nbin:
            cause = f"is truncated: its profiles do not all have its header's {stated_nbin} bins"
            raise file_error(name, cause, "print it again with pdv -t")
    check_shape(name, nrow=nrow, npol=npol, nchan=nchan, nbin=nbin)
    if last_channel >= nchan or npol > value_columns or nrow * nchan * nbin > MAX_TEXT_CELLS:
        raise damaged(name, f"its lines do not fill {nrow} × {npol} × {nchan} profiles")
    return _PdvIndices(
        shape=(nrow, nchan, nbin),
        npol=npol,
        rows=rows,
        channels=channel_column.astype(int),
        bins=bins,
    )


def _has_frequency_column(values: np.ndarray, indices: _PdvIndices) -> bool:
    """Whether the first column of `values` (nline, ncolumn) is the MHz that `pdv -G` adds."""
    if values.shape[1] <= indices.npol:
        return False
    # A frequency is the same throughout every profile. Samples are so only in a zapped one.
    is_same_profile = (np.diff(indices.rows) == 0) & (np.diff(indices.channels) == 0)
    return not np.diff(values[:, 0])[is_same_profile].any()


def _polarisation_state(
    products: np.ndarray, read_options: ReadOptions
) -> tuple[str, tuple[str, ...]]:
    """Return the state of the `products` (nline, npol), which pdv does not name, and any warning.

    Four products are told apart by their noise, which is measured from their third differences.
    """
    npol = products.shape[1]
    if npol < 4 or read_options.products != "auto":
        return choose_state(read_options.products, state_of("", npol), npol), ()
    noise = [float(stats.robust_std(np.diff(product, 3))) for product in products.T]
    if sum(noise[2:]) < _MAX_CROSS_NOISE_RATIO * sum(noise[:2]):
        state, assumed, alternative = "Coherence", "AABB", "IQUV"
    else:
        state, assumed, alternative = "Stokes", "IQUV", "AABB"
    warning = (
        f"its 4 polarisation products are not named, and were taken as {assumed} from their noise; "
        f"--products {alternative} gives the other reading"
    )
    return state, (warning,)
