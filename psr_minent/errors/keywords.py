"""Reword a message for Python: `--dm-range 10 20` becomes `dm_range=(10, 20)`.

A new flag that a message names needs a place in one of the tables here.
"""

import re

# Advice that has no keyword of the same name, and what a Python caller does instead.
_PHRASES = {
    "-e or -O": "output",
    "with -O": "with output",
    "-j and -J": "commands",
    "-j or -J": "commands",
    "-j, -J": "commands",
    "-E": "ephemeris",
    "-P": "predictor",
    "give --join": "join only",
    "--plot": "plot()",
    "--json": "to_dict()",
    "--par": "update_par()",
    "--tim file": ".tim file",
    "with update --dm": "as a number",
    "use psr-minent series": "use measure_series()",
}
_SWITCHES = ("archive-par", "dmx-split", "folded", "force", "join", "overwrite", "per-pulse")
_TAKE_A_PAIR = ("dm-range", "freq-range", "freqs", "window")
_TAKE_A_NUMBER = (
    "cutoff",
    "dm-step",
    "dmx-window",
    "first-pulse",
    "jobs",
    "min-sigma",
    "period",
    "removed-dm",
    "tim-subbands",
    "tsamp",
)
_TAKE_A_WORD = (
    "axes",
    "backend",
    "bit-order",
    "byte-order",
    "clean",
    "descatter",
    "mode",
    "period-search",
    "products",
    "sign",
    "vary-scattering",
    "zap",
)
_NAMED_ALONE = ("scheduler", "template", "tim-subints")

_START = r"(?<![^\s(])(?<!pam )"  # not within a file's name, and not one of pam's flags
_END = r"(?![\w-])"
_NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]\d+)?|inf|nan)|[A-Z]+\b"  # or a placeholder, such as FIRST
_WORD = r"(?!and |or )[\w,-]*\w"


def flags_to_keywords(message: str) -> str:
    """Write each of our flags in `message`, and any value after it, as in a Python call."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(_START + re.escape(phrase) + _END, replacement, message)
    message = _reword(message, _SWITCHES, "", "=True")
    message = _reword(message, _TAKE_A_PAIR, f" ({_NUMBER}) ({_NUMBER})", "=({}, {})")
    message = _reword(message, _TAKE_A_NUMBER, f" ({_NUMBER})", "={}")
    message = _reword(message, _TAKE_A_WORD, f" ({_WORD})", '="{}"')
    return _reword(message, _TAKE_A_PAIR + _TAKE_A_NUMBER + _TAKE_A_WORD + _NAMED_ALONE, "", "")


def _reword(message: str, flags: tuple[str, ...], values: str, form: str) -> str:
    """Replace each of `flags` and the pattern `values` after it, whose groups fill `form`."""

    def as_keyword(match: re.Match[str]) -> str:
        flag, *given = match.groups()
        return flag.replace("-", "_") + form.format(*given)

    return re.sub(f"{_START}--({'|'.join(flags)}){_END}{values}", as_keyword, message)
