"""The tables in which a series' template keeps what PSRFITS has no place for.

MINENT holds the facts, as JSON: the zero point, the offsets between bands, and the scattering. From
schema 2, PORTRAIT holds every receiver's portrait, and SUBINT only a copy in the channels of some
archives. Every later release has to read these keys. PORTRAIT may lack its VARIANCE.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import damaged, file_error
from ...io.files.binary import BinaryFile
from ...io.psrfits.fitsfile import is_fits
from ...io.psrfits.headers import Psrfits
from ...numerics import fourier
from ...portrait.broadening import Broadening
from ...portrait.screens import SCREENS
from ..scattering.tail import FREE_SPREAD, Tail
from ..ties.offsets import Offsets
from .standard import SeriesTemplate, receiver_name

FACTS_TABLE = "MINENT"
PORTRAIT_TABLE = "PORTRAIT"
# The JSON is cut into rows of this many characters.
ROW_CHARACTERS = 128

_SCHEMA = 2
# Facts of the wrong type or shape raise one of these.
_MALFORMED_ERRORS = (AttributeError, KeyError, TypeError, ValueError, IndexError, OverflowError)
# A harmonic with under this fraction of the power holds only the rounding of a file's samples.
_MIN_POWER_FRACTION = 1e-10


def template_to_facts(template: SeriesTemplate) -> dict[str, Any]:
    """The facts that MINENT holds of a template that a series made."""
    assert template.offsets is not None
    return {
        "schema": _SCHEMA,
        "parts": template.receiver_starts,
        "zero_dm": template.zero_dm,
        "zero_err": template.zero_err,
        "offsets": _offsets_to_facts(template.offsets),
        "tails": {receiver: _tail_to_facts(tail) for receiver, tail in template.tails.items()},
        "doubtful_mjds": template.doubtful_mjds,
    }


def facts_to_rows(facts: dict[str, Any]) -> list[str]:
    """Write the facts as JSON in rows. It has no spaces, which FITS would strip."""
    text = json.dumps(facts, separators=(",", ":")).replace(" ", r"\u0020")
    return [text[start : start + ROW_CHARACTERS] for start in range(0, len(text), ROW_CHARACTERS)]


def read_facts(path: str) -> dict[str, Any] | None:
    """Read a file's MINENT table; None if it has none, as after PSRCHIVE has rewritten it."""
    file = BinaryFile(path)
    table = Psrfits(file).table(FACTS_TABLE) if is_fits(file) else None
    if not table:
        return None
    try:
        facts = dict(json.loads("".join(table.lines())))
    except (ValueError, TypeError, RecursionError):
        raise damaged(path, f"its {FACTS_TABLE} table is not JSON") from None
    if facts.get("schema") not in (1, _SCHEMA):
        raise file_error(path, "is a template from a later release", "upgrade psr-minent")
    return facts


def restore_template(stored: SeriesTemplate, facts: dict[str, Any]) -> SeriesTemplate:
    """Rebuild a saved template from what is `stored` in its SUBINT table, and from its `facts`."""
    has_portrait_table = facts["schema"] != 1
    stored = _read_portrait_table(stored) if has_portrait_table else _drop_empty_harmonics(stored)
    try:
        return _apply_facts(stored, facts)
    except _MALFORMED_ERRORS:
        cause = "its zero point and offsets do not fit its channels"
        raise damaged(stored.name, cause) from None


def _drop_empty_harmonics(stored: SeriesTemplate) -> SeriesTemplate:
    """Drop the last harmonics, which hold only the rounding of the file's samples."""
    power = fourier.power(stored.spectra).sum(axis=0)
    nharm = np.flatnonzero(power > _MIN_POWER_FRACTION * power.sum())[-1] + 1
    return replace(stored, spectra=stored.spectra[:, :nharm])


def _read_portrait_table(stored: SeriesTemplate) -> SeriesTemplate:
    """Replace the template's channels with those in its file's PORTRAIT table."""
    table = Psrfits(BinaryFile(stored.name)).table(PORTRAIT_TABLE)
    if table is None or table.column("SPECTRUM").count % 2:
        raise damaged(stored.name, f"it has lost its {PORTRAIT_TABLE} table")
    freqs = table.scalars("FREQ")
    # Each row holds real and imaginary parts in turn.
    parts = np.array([table.cell("SPECTRUM", row) for row in range(table.nrow)], float)
    if not (np.all(freqs > 0) and np.isfinite(freqs.sum() + parts.sum()) and parts.any()):
        raise damaged(stored.name, f"its {PORTRAIT_TABLE} table holds no profiles")
    stored = replace(stored, freqs=freqs, spectra=parts.view(complex))
    if "VARIANCE" not in table.columns:
        return stored
    variance = np.array([table.cell("VARIANCE", row) for row in range(table.nrow)], float)
    if variance.shape != stored.spectra.shape or not 0 <= variance.min() <= variance.max() < np.inf:
        raise damaged(stored.name, f"the VARIANCE in its {PORTRAIT_TABLE} table is unsound")
    return replace(stored, variance=variance)


def _apply_facts(stored: SeriesTemplate, facts: dict[str, Any]) -> SeriesTemplate:
    """Give a template its saved facts. Those that are unsound raise one of `_MALFORMED_ERRORS`."""
    receiver_starts = tuple(map(int, facts["parts"]))
    channel_counts = np.diff([*receiver_starts, len(stored.freqs)])
    if receiver_starts[0] != 0 or not np.all(channel_counts > 1):
        raise ValueError("the receivers do not divide the channels")

    offsets = _offsets_from_facts(facts["offsets"])
    if any(receiver_name(index) not in offsets.names for index in range(len(receiver_starts))):
        raise ValueError("a receiver has no offset")

    zero_dm = float(facts["zero_dm"])
    zero_err = float(facts["zero_err"])
    if not np.isfinite(zero_dm + zero_err):
        raise ValueError("the zero point is not finite")

    doubtful_mjds = facts.get("doubtful_mjds", {})
    return replace(
        stored,
        receiver_starts=receiver_starts,
        sets_zero_point=True,
        zero_dm=zero_dm,
        zero_err=zero_err,
        offsets=offsets,
        doubtful_mjds={int(index): list(mjds) for index, mjds in doubtful_mjds.items()},
        tails={int(index): _tail_from_facts(tail) for index, tail in facts["tails"].items()},
    )


def _offsets_to_facts(offsets: Offsets) -> dict[str, Any]:
    """The saved form of the offsets between bands."""
    return {
        "names": list(offsets.names),
        "values": offsets.values.tolist(),
        "root": offsets.covariance_root.tolist(),
        "common": np.asarray(offsets.zero_point_gradient).tolist(),
    }


def _offsets_from_facts(facts: dict[str, Any]) -> Offsets:
    """Rebuild the offsets between bands from their saved form."""
    names = tuple(map(str, facts["names"]))
    count = len(names)
    values = np.array(facts["values"], float).reshape(count)
    root = np.array(facts["root"], float).reshape(count, count)
    gradient = np.array(facts["common"], float).reshape(count)
    if not np.isfinite(root.sum() + values @ gradient):
        raise ValueError("the offsets are not finite")
    return Offsets(names=names, values=values, covariance_root=root, zero_point_gradient=gradient)


def _tail_to_facts(tail: Tail) -> dict[str, Any]:
    """The saved form of one receiver's tail."""
    return {
        "tau": tail.broadening.tau,
        "index": tail.broadening.index,
        "freq": tail.broadening.freq,
        "screen": tail.broadening.screen,
        "spread": tail.spread,
        "established": tail.is_established,
        "varies": tail.varies,
        "screen_err": tail.screen_err,
        "root": tail.covariance_root.tolist(),
    }


def _tail_from_facts(facts: dict[str, Any]) -> Tail:
    """Rebuild a tail from its saved form.

    The defaults are for schema 1, which holds a tail only if it varies, and is free at each epoch.
    """
    screen = facts.get("screen", "thin")
    if screen not in SCREENS:
        raise ValueError(screen)
    broadening = Broadening(
        freq=float(facts["freq"]),
        tau=float(facts["tau"]),
        index=float(facts["index"]),
        screen=screen,
    )
    return Tail(
        broadening=broadening,
        covariance_root=np.array(facts["root"], float).reshape(2, 2),
        spread=float(facts.get("spread", FREE_SPREAD)),
        is_established=bool(facts.get("established", True)),
        varies=bool(facts.get("varies", True)),
        screen_err=float(facts.get("screen_err", 0.0)),
    )
