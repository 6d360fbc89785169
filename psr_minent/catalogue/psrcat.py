"""Read the few fields that are needed from psrcat.db, in a way that no stray line can stop.

The file has a record for each pulsar, ended by a line that starts with "@". Its other lines are
`KEY value [error] [reference]`, and "#" starts a comment.
"""

import io
import os
import re
import tarfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from ..errors import PathLike, file_error
from ..io import names
from ..io.files.limits import MAX_TEXT_BYTES
from ..io.files.text import check_text, decode, read_bytes
from ..io.par.parfile import parse_number

# Hundreds of the catalogue's names end in this, and headers leave it out.
_NAME_SUFFIX = "_P"
# This matches a separator or a wanted key, and then the rest of its line up to any comment.
_WANTED_LINE = re.compile(
    r"^[ \t]*(@|(?:PSRJ|PSRB|DM|P0|F0|W50|S1400)(?=[ \t]))([^#\n]*)", re.MULTILINE | re.IGNORECASE
)
_VERSION_LINE = re.compile(r"#\s*CATALOGUE[ \t]+(\S+)", re.IGNORECASE)
# The version is looked for in this many characters at the start.
_MAX_VERSION_OFFSET = 4096
_GZIP_MAGIC = b"\x1f\x8b"
_TAR_MAGIC = b"ustar"
_TAR_MAGIC_OFFSET = 257

# A record maps each key to the words that follow it.
_Record = dict[str, list[str]]


@dataclass(frozen=True)
class CataloguePulsar:
    """A pulsar as the catalogue gives it.

    `err` is the DM's error. `period` is in seconds, `w50` (the pulse's FWHM) in ms, and `s1400`
    (the flux density at 1400 MHz) in mJy.
    """

    name: str
    dm: float | None
    err: float | None = None
    period: float | None = None
    w50: float | None = None
    s1400: float | None = None


@dataclass(frozen=True)
class Catalogue:
    """The catalogue's pulsars, under both their J and their B names, in upper case."""

    version: str
    pulsars: dict[str, CataloguePulsar]

    def find(self, name: str) -> CataloguePulsar | None:
        """Return the pulsar that a header's source name stands for.

        Return None if there is none, or if the name has lost its sign and could be either of two.
        """
        matches = {self._find_signed(signed_name) for signed_name in names.signed_spellings(name)}
        matches.discard(None)
        return matches.pop() if len(matches) == 1 else None

    def _find_signed(self, name: str) -> CataloguePulsar | None:
        """Look up a name that has its sign, trying the likeliest spellings first."""
        spellings = names.spellings(name)
        suffixed = [spelling + _NAME_SUFFIX for spelling in spellings]
        for spelling in spellings + suffixed:
            if spelling in self.pulsars:
                return self.pulsars[spelling]
        return None


def read_catalogue(path: PathLike) -> Catalogue:
    """Read psrcat.db, or the tarball that holds it."""
    database = unpack_catalogue(read_bytes(path), path)
    return parse_catalogue(database, path)


def unpack_catalogue(content: bytes, origin: PathLike) -> bytes:
    """Return the bytes of psrcat.db, given that file, its gzip or ATNF's tarball.

    `origin` is the path or URL that an error names.
    """
    try:
        if content.startswith(_GZIP_MAGIC):
            inflater = zlib.decompressobj(wbits=31)  # 31 selects the gzip format
            content = inflater.decompress(content, MAX_TEXT_BYTES)
            if not inflater.eof:
                raise zlib.error("it is cut short, or too large")
        if not content.startswith(_TAR_MAGIC, _TAR_MAGIC_OFFSET):
            return content
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            for member in tar:
                if member.isfile() and os.path.basename(member.name) == "psrcat.db":
                    return content[member.offset_data : member.offset_data + member.size]
    except (zlib.error, tarfile.TarError) as error:
        raise file_error(origin, f"cannot be unpacked ({error})", "download it again") from None
    raise file_error(origin, "holds no psrcat.db", "give psrcat.db or psrcat_pkg.tar.gz")


def parse_catalogue(database: bytes, origin: PathLike) -> Catalogue:
    """Parse the bytes of psrcat.db. `origin` is the path or URL that an error names."""
    text = decode(check_text(database, origin, "the ATNF catalogue")).replace("\r", "\n")
    pulsars: dict[str, CataloguePulsar] = {}
    for record in _split_records(text):
        pulsar_names = [record[key][0] for key in ("PSRJ", "PSRB") if key in record]
        if not pulsar_names:
            continue
        pulsar = _parse_pulsar(pulsar_names[0], record)
        for name in pulsar_names:
            pulsars[names.normalise_name(name)] = pulsar
    if not pulsars:
        cause = "is not the ATNF catalogue: it has no PSRJ lines"
        raise file_error(origin, cause, "give psrcat.db")
    version_match = _VERSION_LINE.search(text[:_MAX_VERSION_OFFSET])
    return Catalogue(version=version_match[1] if version_match else "unknown", pulsars=pulsars)


def _split_records(text: str) -> Iterator[_Record]:
    """Yield each record, which may be empty. Where a key is repeated, its first line counts."""
    record: _Record = {}
    for key, rest_of_line in _WANTED_LINE.findall(text):
        key = key.upper()
        has_lost_separator = key == "PSRJ" and "PSRJ" in record
        if key == "@" or has_lost_separator:
            yield record
            record = {}
        words = rest_of_line.split()
        if words:
            record.setdefault(key, words)
    yield record


def _parse_pulsar(name: str, record: _Record) -> CataloguePulsar:
    """Build a pulsar from its record, in which the spin may be given by P0 or by F0."""
    dm = _parse_value(record, "DM")
    period = _parse_value(record, "P0")
    if not period:
        spin_freq = _parse_value(record, "F0")
        period = 1 / spin_freq if spin_freq else spin_freq
    return CataloguePulsar(
        name=name[0].upper() + name[1:],
        dm=dm,
        err=None if dm is None else _parse_error(record["DM"]),
        period=period,
        w50=_parse_value(record, "W50"),
        s1400=_parse_value(record, "S1400"),
    )


def _parse_value(record: _Record, key: str) -> float | None:
    return parse_number(record[key][0]) if key in record else None


def _parse_error(words: list[str]) -> float | None:
    """Return the error that follows a value, or None if there is none.

    A whole number counts units of the value's last digit, so "11.41 55" is 11.41 ± 0.55.
    """
    if len(words) < 2:
        return None
    value_text, error_text = words[:2]
    error = parse_number(error_text)
    if error is None:
        return None
    if error_text.isdigit():
        value = Decimal(value_text.upper().replace("D", "E")[:100])
        return float(f"{error_text}e{value.as_tuple().exponent}")
    return abs(error)
