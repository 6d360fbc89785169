"""The tables in which a series' template keeps what PSRFITS has no place for.

MINENT holds JSON: the zero point, the offsets between bands, and the scattering. From schema 2,
PORTRAIT holds every receiver's portrait, and SUBINT only a copy in the channels of some archives.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import damaged, file_error
from ..io.files.binary import BinaryFile
from ..io.psrfits.fitsfile import is_fits
from ..io.psrfits.headers import Psrfits
from ..model.scattering.broadening import Broadening
from ..model.scattering.screens import SCREENS
from ..numerics import fourier
from .standard import SeriesTemplate, receiver_name
from .tails import FREE, Tail
from .ties import Offsets

TABLE = "MINENT"
PORTRAIT = "PORTRAIT"
WIDTH = 128  # characters in a row
_SCHEMA = 2
_MALFORMED = (AttributeError, KeyError, TypeError, ValueError, IndexError, OverflowError)


def facts_of(template: SeriesTemplate) -> dict[str, Any]:
    """What MINENT holds of a template that a series made."""
    offsets = {key: np.asarray(value).tolist() for key, value in vars(template.offsets).items()}
    return {
        "schema": _SCHEMA,
        "parts": template.receiver_starts,
        "zero_dm": template.zero_dm,
        "zero_err": template.zero_err,
        "offsets": offsets,
        "tails": {part: _facts_of_tail(tail) for part, tail in template.tails.items()},
    }


def _facts_of_tail(tail: Tail) -> dict[str, Any]:
    return {
        **{key: getattr(tail.template, key) for key in ("tau", "index", "freq", "screen")},
        **{key: getattr(tail, key) for key in ("spread", "established", "varies", "screen_err")},
        "root": tail.root.tolist(),
    }


def to_rows(facts: dict[str, Any]) -> list[str]:
    """JSON in rows. It has no spaces, which FITS would strip."""
    text = json.dumps(facts, separators=(",", ":")).replace(" ", r"\u0020")
    return [text[start : start + WIDTH] for start in range(0, len(text), WIDTH)]


def read_facts(path: str) -> dict[str, Any] | None:
    """None if the file has no MINENT table, as after PSRCHIVE has rewritten it."""
    file = BinaryFile(path)
    if not (table := Psrfits(file).table(TABLE) if is_fits(file) else None):
        return None
    try:
        facts = dict(json.loads("".join(table.lines())))
    except (ValueError, TypeError, RecursionError):
        raise damaged(path, f"its {TABLE} table is not JSON") from None
    if facts.get("schema") not in (1, _SCHEMA):
        raise file_error(path, "is a template from a later release", "upgrade psr-minent")
    return facts


def with_facts(stored: SeriesTemplate, facts: dict[str, Any]) -> SeriesTemplate:
    """The template whose SUBINT table is `stored`, and whose MINENT table holds these `facts`."""
    stored = _without_rounding(stored) if facts["schema"] == 1 else _with_portrait(stored)
    try:
        saved, parts = facts["offsets"], tuple(map(int, facts["parts"]))
        names = tuple(map(str, saved["names"]))
        values = np.array(saved["values"], float).reshape(len(names))
        common = np.array(saved["common"], float).reshape(len(names))
        root = np.array(saved["root"], float).reshape(len(names), len(names))
        zero_dm, zero_err = float(facts["zero_dm"]), float(facts["zero_err"])
        tails = {int(part): _tail(one) for part, one in facts["tails"].items()}
        sound = parts[0] == 0 and bool(np.all(np.diff([*parts, len(stored.freqs)]) > 1))
        sound &= all(receiver_name(part) in names for part in range(len(parts)))
        sound &= bool(np.isfinite(root.sum() + values @ common + zero_dm + zero_err))
    except _MALFORMED:
        sound = False
    if not sound:
        raise damaged(stored.name, "its zero point and offsets do not fit its channels")
    return replace(
        stored,
        receiver_starts=parts,
        aligned=True,
        zero_dm=zero_dm,
        zero_err=zero_err,
        offsets=Offsets(names, values, root, common),
        tails=tails,
    )


def _without_rounding(stored: SeriesTemplate) -> SeriesTemplate:
    """Without the harmonics that hold only the rounding of the file's samples."""
    power = fourier.power(stored.spectra).sum(axis=0)
    count = np.flatnonzero(power > 1e-10 * power.sum())[-1] + 1
    return replace(stored, spectra=stored.spectra[:, :count])


def _with_portrait(stored: SeriesTemplate) -> SeriesTemplate:
    table = Psrfits(BinaryFile(stored.name)).table(PORTRAIT)
    if table is None or table.column("SPECTRUM").count % 2:
        raise damaged(stored.name, f"it has lost its {PORTRAIT} table")
    freqs = table.scalars("FREQ")
    pairs = np.array([table.cell("SPECTRUM", row) for row in range(table.nrow)], float)
    if not (np.all(freqs > 0) and np.isfinite(freqs.sum() + pairs.sum()) and pairs.any()):
        raise damaged(stored.name, f"its {PORTRAIT} table holds no profiles")
    return replace(stored, freqs=freqs, spectra=pairs.view(complex))


def _tail(facts: dict[str, Any]) -> Tail:
    """A saved tail. In schema 1 it was saved only if it varied, and then was free at each epoch."""
    if (screen := facts.get("screen", "thin")) not in SCREENS:
        raise ValueError(screen)
    freq, tau, index = (float(facts[key]) for key in ("freq", "tau", "index"))
    return Tail(
        Broadening(freq, tau, index, screen=screen),
        np.array(facts["root"], float).reshape(2, 2),
        spread=float(facts.get("spread", FREE)),
        established=bool(facts.get("established", True)),
        varies=bool(facts.get("varies", True)),
        screen_err=float(facts.get("screen_err", 0.0)),
    )
