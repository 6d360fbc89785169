"""Write the lines of a par file that define DMX ranges, and keep every other byte.

Range n has up to six such lines:

    DMX_n              its offset from the DM line, with a fit flag and an error
    DMXR1_n, DMXR2_n   its first and last MJD
    DMXEP_n            its reference MJD (optional)
    DMXF1_n, DMXF2_n   its lowest and highest frequency, in MHz (optional)
"""

import re
from collections.abc import Mapping, Sequence

from ...io.files.text import split_lines
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris, indexed_key, line_end
from .dmx_layout import MARGIN_DAYS, MJD_DECIMALS, DmxRange

# On a new line, the key is padded to this many characters.
_KEY_WIDTH = 15
_FREQ_DECIMALS = 3
_REQUIRED_STEMS = ("DMXR1_", "DMXR2_")
_FREQ_STEMS = ("DMXF1_", "DMXF2_")
# New lines go after the last line that has one of these keys.
_DM_KEY = re.compile(r"DM\d*|DMEPOCH|DMX.*")


def define_ranges(model: Ephemeris, ranges: Mapping[int, DmxRange], fit_new: bool) -> Ephemeris:
    """Return the model with the lines that define these ranges. A new range's offset is still 0.

    fit_new: the fit flag of a wholly new range. A part of a split range takes its parent's.
    """
    old_ranges = par_terms.mjd_ranges(model)
    lines = list(model.lines)
    new_lines = []
    if "DMX" not in model.values:
        new_lines.append(_new_line("DMX", str(2 * MARGIN_DAYS)))

    for index, dmx_range in ranges.items():
        offset_key = indexed_key("DMX_", index)
        if offset_key not in model.values:
            parent = dmx_range.parent
            fit_flag = fit_new if parent is None else is_fitted(model, indexed_key("DMX_", parent))
            new_lines.append(_new_line(offset_key, f"0 {fit_flag:d}"))

        keeps_its_ends = old_ranges.get(index) == (dmx_range.start, dmx_range.stop)
        for stem, value in _changed_values(model, index, dmx_range, keeps_its_ends).items():
            key = indexed_key(stem, index)
            decimals = _FREQ_DECIMALS if stem in _FREQ_STEMS else MJD_DECIMALS
            text = f"{value:.{decimals}f}"
            if key in model.values:
                line_index = model.line_indices[key]
                lines[line_index] = _replace_value(lines[line_index], text)
            elif index not in old_ranges and _needs_key(model, stem):
                new_lines.append(_new_line(key, text))
    return insert_after_dm_lines(model, lines, new_lines)


def is_fitted(model: Ephemeris, key: str) -> bool:
    """Whether the line with this key has the fit flag 1."""
    line_index = model.line_indices.get(key)
    if line_index is None:
        return False
    words = model.words[line_index]
    return len(words) > 2 and words[2] == "1"


def _changed_values(
    model: Ephemeris, index: int, dmx_range: DmxRange, keeps_its_ends: bool
) -> dict[str, float]:
    """Return the dates and frequencies that a range's lines lack or have wrong, by their stems."""
    epochs = dmx_range.epochs
    low_freq = min(epoch.low_freq for epoch in epochs)
    high_freq = max(epoch.high_freq for epoch in epochs)
    values = {
        "DMXEP_": (epochs[0].mjd + epochs[-1].mjd) / 2,
        "DMXR1_": dmx_range.start,
        "DMXR2_": dmx_range.stop,
        "DMXF1_": low_freq,
        "DMXF2_": high_freq,
    }
    old_values = {stem: model.number(indexed_key(stem, index)) for stem in values}
    is_right = {stem: old_values[stem] == value for stem, value in values.items()}

    if keeps_its_ends:  # It may describe other TOAs too, so it need only cover these epochs.
        old_mjd = old_values["DMXEP_"] or dmx_range.start  # a date of 0 is unset, and stays so
        old_low_freq = model.number_or_zero(indexed_key("DMXF1_", index))
        old_high_freq = model.number_or_zero(indexed_key("DMXF2_", index))
        is_right["DMXEP_"] = dmx_range.start <= old_mjd <= dmx_range.stop
        is_right["DMXF1_"] = 0 < old_low_freq <= round(low_freq, _FREQ_DECIMALS)
        is_right["DMXF2_"] = old_high_freq >= round(high_freq, _FREQ_DECIMALS)
    return {stem: value for stem, value in values.items() if not is_right[stem]}


def _needs_key(model: Ephemeris, stem: str) -> bool:
    """Whether a new range gets this key. It gets an optional one only if the file has others."""
    return stem in _REQUIRED_STEMS or bool(model.indices(stem))


def _new_line(key: str, value: str) -> str:
    return key.ljust(_KEY_WIDTH) + value


def _replace_value(line: str, value: str) -> str:
    """Replace the word after a line's key, and keep the spacing and any comment."""
    return re.sub(r"(\S+\s+)[^\s#]+", rf"\g<1>{value}", line, count=1)


def insert_after_dm_lines(
    model: Ephemeris, edited_lines: Sequence[str], new_lines: Sequence[str]
) -> Ephemeris:
    """Return a model of `edited_lines`, with `new_lines` added after the last DM or DMX line.

    `edited_lines` stand one for one for the lines of `model`. The new lines get the line end of the
    file's first line, and a file that stops without a line end still does.
    """
    lines = list(edited_lines)
    last_index = max(index for key, index in model.line_indices.items() if _DM_KEY.fullmatch(key))
    ending = line_end(lines[0]) or "\n"
    if line_end(lines[last_index]):
        lines[last_index] += "".join(line + ending for line in new_lines)
    else:
        lines[last_index] += "".join(ending + line for line in new_lines)
    return Ephemeris(model.name, split_lines("".join(lines)))
