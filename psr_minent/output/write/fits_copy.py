"""Copy one FITS HDU with changed cards or data, keeping its other bytes and its checksums valid."""

from collections.abc import Iterable, Mapping
from typing import IO

import numpy as np

from ...io.psrfits.fitsfile import CARD, Hdu, padded

_ONES = 0xFFFFFFFF


class _Checksum:
    """The FITS checksum: the ones' complement sum of big-endian 32-bit words."""

    def __init__(self, start: int = 0) -> None:
        self._total, self._spare = start, b""

    def add(self, block: bytes) -> "_Checksum":
        block = self._spare + block
        whole = len(block) // 4
        self._total += int(np.frombuffer(block, ">u4", whole).sum(dtype=np.uint64))
        self._spare = block[4 * whole :]
        return self

    @property
    def value(self) -> int:
        return (self._total - 1) % _ONES + 1 if self._total else 0


def _as_letters(value: int) -> str:
    """The 16 letters and digits that add `value` to a header's sum in place of 16 zeros."""
    punctuation = b":;<=>?@[\\]^_`"
    letters = [0] * 16
    for position, byte in enumerate(value.to_bytes(4, "big")):
        share = byte // 4 + ord("0")
        for pair, extra in enumerate((byte % 4, 0)):
            up, down = share + extra, share
            while up in punctuation or down in punctuation:
                up, down = up + 1, down - 1
            letters[8 * pair + position], letters[8 * pair + 4 + position] = up, down
    return bytes(letters[-1:] + letters[:-1]).decode()


def _card(key: str, value: float | str, old: bytes) -> bytes:
    """A card with the old one's comment. Floats keep every digit."""
    text = f"'{value:8}'".ljust(20) if isinstance(value, str) else repr(value).upper().rjust(20)
    comment = old[10:].partition(b"/")[2].rstrip()
    return (f"{key:8}= {text}".encode() + (b" /" + comment if comment else b"")).ljust(CARD)[:CARD]


def _header(hdu: Hdu, changes: Mapping[str, float | str]) -> bytes:
    cards = list(hdu.cards)
    for key, value in changes.items():
        places = [i for i, card in enumerate(cards) if card[:8].upper() == f"{key:8}".encode()]
        for place in places:
            cards[place] = _card(key, value, cards[place])
        if not places:
            cards.append(_card(key, value, b""))
    text = b"".join(cards) + b"END".ljust(CARD)
    return text.ljust(padded(len(text)))


def copy_hdu(
    out: IO[bytes],
    hdu: Hdu,
    changes: Mapping[str, float | str],
    data: Iterable[bytes] | None = None,
) -> None:
    """Write `hdu` with these card values and, if given, this `data` in place of its own."""
    start = out.tell()
    sums = {key: "0" * 16 for key in ("DATASUM", "CHECKSUM") if key in hdu}
    out.write(_header(hdu, {**changes, **sums}))
    checksum, size = _Checksum(), 0
    for block in (
        hdu.file.blocks(hdu.data_start, min(hdu.end, hdu.file.size)) if data is None else data
    ):
        size += out.write(block)
        if sums:
            checksum.add(block)
    checksum.add(padding := bytes(padded(size) - size))
    out.write(padding)
    if not sums:
        return
    if "DATASUM" in sums:
        sums["DATASUM"] = str(checksum.value)
    if "CHECKSUM" in sums:
        total = _Checksum(checksum.value).add(_header(hdu, {**changes, **sums})).value
        sums["CHECKSUM"] = _as_letters(total ^ _ONES)
    end = out.tell()
    out.seek(start)
    out.write(_header(hdu, {**changes, **sums}))
    out.seek(end)
