"""Say how a result was made: its options as keywords for the JSON, and as flags for HISTORY."""

import os
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from .measuring import Options
from .reading import ReadOptions

_FLAGS = {"ephemeris": "-E", "predictor": "-P", "commands": "-j"}


def record_options(
    read_options: ReadOptions,
    options: Options,
    *,
    template: Any = None,
    commands: Sequence[str] = (),
    join: bool = False,
) -> dict[str, Any]:
    """Return the options as plain values, under the keywords that `measure` has for them."""
    record = {**vars(read_options), **vars(options)}
    record["period"] = options.period or read_options.period
    mask = record.pop("zap_mask")
    runs = [str(first) if first == last else f"{first}-{last}" for first, last in options.zap]
    record["zap"] = (",".join(runs) or None) if mask is None else mask.tolist()
    if isinstance(template, str | os.PathLike):
        template = os.fspath(template) or None
    elif template is not None:
        template = f"<{type(template).__name__}>"
    record.update(template=template, commands=tuple(commands), join=join)
    return {
        key: list(value) if isinstance(value, tuple) else value for key, value in record.items()
    }


def options_as_flags(record: Mapping[str, Any]) -> str:
    """Write as flags those options of a record that are not defaults, but for the indicators."""
    defaults = record_options(ReadOptions(), Options())
    words = []
    for key, value in record.items():
        if key == "indicators" or value == defaults.get(key):
            continue
        words.append(_FLAGS.get(key, "--" + key.replace("_", "-")))
        if key == "commands":
            words.append(",".join(value))
        elif key == "zap" and isinstance(value, list):
            words.append("MASK")
        elif isinstance(value, list):
            words += map(str, value)
        elif value is not True:
            words.append(str(value))
    return shlex.join(words)
