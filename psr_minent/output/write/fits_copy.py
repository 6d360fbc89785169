"""Copy one FITS HDU with changed cards or data, keeping its other bytes and its checksums valid.

In the FITS checksum convention, DATASUM is the ones' complement sum of the data's 32-bit words.
CHECKSUM is 16 characters, chosen so that the sum over header and data has every bit set.
"""

from collections.abc import Iterable, Mapping
from typing import IO

import numpy as np

from ...io.psrfits.fitsfile import CARD_BYTES, Hdu, padded_size

_ALL_ONES = 0xFFFFFFFF
# A checksum card holds this until its value is known.
_BLANK_SUM = "0" * 16
# These lie among the digits and letters in ASCII, and CHECKSUM may not hold them.
_PUNCTUATION = b":;<=>?@[\\]^_`"


def copy_hdu(
    out: IO[bytes],
    hdu: Hdu,
    changes: Mapping[str, float | str],
    data: Iterable[bytes] | None = None,
) -> None:
    """Write `hdu` with these card values and, if given, this `data` in place of its own.

    If it has checksum cards, its header is written again once the data have been summed.
    """
    header_start = out.tell()
    sum_cards = {key: _BLANK_SUM for key in ("DATASUM", "CHECKSUM") if key in hdu}
    out.write(_edited_header(hdu, {**changes, **sum_cards}))

    if data is None:
        data = hdu.file.blocks(hdu.data_start, min(hdu.end, hdu.file.size))
    checksum = _FitsChecksum()
    size = 0
    for block in data:
        size += out.write(block)
        if sum_cards:
            checksum.add(block)
    padding = bytes(padded_size(size) - size)
    out.write(padding)
    if not sum_cards:
        return

    checksum.add(padding)
    if "DATASUM" in sum_cards:
        sum_cards["DATASUM"] = str(checksum.value)
    if "CHECKSUM" in sum_cards:
        checksum.add(_edited_header(hdu, {**changes, **sum_cards}))
        sum_cards["CHECKSUM"] = _encode_checksum(checksum.value ^ _ALL_ONES)
    hdu_end = out.tell()
    out.seek(header_start)
    out.write(_edited_header(hdu, {**changes, **sum_cards}))
    out.seek(hdu_end)


def _edited_header(hdu: Hdu, changes: Mapping[str, float | str]) -> bytes:
    """Return the padded header with new values in every card of these keys, or in added cards."""
    cards = list(hdu.cards)
    for key, value in changes.items():
        keyword = f"{key:8}".encode()
        indices = [index for index, card in enumerate(cards) if card[:8].upper() == keyword]
        for index in indices:
            cards[index] = _format_card(key, value, old_card=cards[index])
        if not indices:
            cards.append(_format_card(key, value, old_card=b""))
    header = b"".join(cards) + b"END".ljust(CARD_BYTES)
    return header.ljust(padded_size(len(header)))


def _format_card(key: str, value: float | str, old_card: bytes) -> bytes:
    """Return a card with this value and the old card's comment. A float keeps every digit."""
    if isinstance(value, str):
        value_text = f"'{value:8}'".ljust(20)
    else:
        value_text = repr(value).upper().rjust(20)
    card = f"{key:8}= {value_text}".encode()
    _, _, comment = old_card[10:].partition(b"/")
    if comment.rstrip():
        card += b" /" + comment.rstrip()
    return card.ljust(CARD_BYTES)[:CARD_BYTES]


class _FitsChecksum:
    """A running ones' complement sum of big-endian 32-bit words."""

    def __init__(self) -> None:
        self._total = 0
        self._partial_word = b""

    def add(self, block: bytes) -> None:
        """Add a block of any length. The bytes of an unfinished word wait for the next block."""
        block = self._partial_word + block
        nword = len(block) // 4
        self._total += int(np.frombuffer(block, ">u4", nword).sum(dtype=np.uint64))
        self._partial_word = block[4 * nword :]

    @property
    def value(self) -> int:
        """The sum in 32 bits, with each carry added back in at the lowest bit."""
        if self._total == 0:
            return 0
        return (self._total - 1) % _ALL_ONES + 1


def _encode_checksum(value: int) -> str:
    """Return the 16 letters and digits that add `value` to a header's sum, in place of 16 zeros.

    Each byte of `value` is shared among four characters, which lie a word apart. They are moved
    off punctuation in pairs, one up and one down, which keeps their sum.
    """
    characters = [0] * 16
    for position, byte in enumerate(value.to_bytes(4, "big")):
        quarter = byte // 4 + ord("0")
        for pair, remainder in enumerate((byte % 4, 0)):
            raised = quarter + remainder
            lowered = quarter
            while raised in _PUNCTUATION or lowered in _PUNCTUATION:
                raised += 1
                lowered -= 1
            characters[8 * pair + position] = raised
            characters[8 * pair + 4 + position] = lowered
    # A card's string starts one byte before a word does, so the last character goes first.
    return bytes(characters[-1:] + characters[:-1]).decode()
