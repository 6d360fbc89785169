"""The table in which a series' template keeps what PSRFITS has no place for."""

import json
from typing import Any

from ..errors import damaged, file_error
from ..io.binary import BinaryFile
from ..io.formats import is_fits
from ..io.psrfits import Psrfits

TABLE = "MINENT"
WIDTH = 128  # characters in a row
_SCHEMA = 1


def to_rows(facts: dict[str, Any]) -> list[str]:
    """JSON in rows. It has no spaces, which FITS would strip."""
    text = json.dumps({"schema": _SCHEMA, **facts}, separators=(",", ":")).replace(" ", r"\u0020")
    return [text[start : start + WIDTH] for start in range(0, len(text), WIDTH)]


def read_facts(path: str) -> dict[str, Any] | None:
    """None if the file has no such table, as after PSRCHIVE has rewritten it."""
    file = BinaryFile(path)
    if not (table := Psrfits(file).table(TABLE) if is_fits(file) else None):
        return None
    try:
        facts = dict(json.loads("".join(table.lines())))
    except (ValueError, TypeError, RecursionError):
        raise damaged(path, f"its {TABLE} table is not JSON") from None
    if facts.get("schema") != _SCHEMA:
        raise file_error(path, "is a template from a later release", "upgrade psr-minent")
    return facts
