"""psrcat.db: only the fields that are needed, and nothing that a stray line can stop."""

import io
import os
import re
import tarfile
import zlib
from dataclasses import dataclass
from decimal import Decimal

from ..errors import PathLike, file_error
from ..io import names
from ..io.files.limits import MAX_TEXT_BYTES
from ..io.files.text import decode, read_bytes
from ..io.par.parfile import to_number

_SUFFIX = "_P"  # hundreds of the catalogue's names end in this, and headers leave it out
_FIELD = re.compile(r"^[ \t]*(@|(?:PSRJ|PSRB|DM|P0|F0|W50|S1400)(?=[ \t]))([^#\n]*)", re.M | re.I)


@dataclass(frozen=True)
class Pulsar:
    """One record. `period` is in seconds, `w50` (the pulse's FWHM) in ms and `s1400` in mJy."""

    name: str
    dm: float | None
    err: float | None = None
    period: float | None = None
    w50: float | None = None
    s1400: float | None = None


@dataclass(frozen=True)
class Catalogue:
    """Pulsars by their J and B names, in upper case."""

    version: str
    pulsars: dict[str, Pulsar]

    def find(self, name: str) -> Pulsar | None:
        """The pulsar that a header's source name stands for, unless it could be either of two."""
        found = {self._find_signed(one) for one in names.signed(name)} - {None}
        return found.pop() if len(found) == 1 else None

    def _find_signed(self, name: str) -> Pulsar | None:
        spellings = names.spellings(name)
        spellings += [spelling + _SUFFIX for spelling in spellings]
        return next((self.pulsars[one] for one in spellings if one in self.pulsars), None)


def read_catalogue(path: PathLike) -> Catalogue:
    """Read psrcat.db, or the tarball that holds it."""
    return parse(unpack(read_bytes(path), path), path)


def unpack(raw: bytes, name: PathLike) -> bytes:
    """The bytes of psrcat.db, from those of itself, of its gzip, or of ATNF's tarball."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            inflater = zlib.decompressobj(wbits=31)
            raw = inflater.decompress(raw, MAX_TEXT_BYTES)
            if not inflater.eof:
                raise zlib.error("it is cut short, or too large")
        if raw[257:262] != b"ustar":
            return raw
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as tar:
            for member in tar:
                if member.isfile() and os.path.basename(member.name) == "psrcat.db":
                    return raw[member.offset_data : member.offset_data + member.size]
    except (zlib.error, tarfile.TarError) as error:
        raise file_error(name, f"cannot be unpacked ({error})", "download it again") from None
    raise file_error(name, "holds no psrcat.db", "give psrcat.db or psrcat_pkg.tar.gz")


def parse(raw: bytes, name: PathLike) -> Catalogue:
    """The catalogue in the bytes of psrcat.db."""
    text = decode(raw, name, "the ATNF catalogue").content.replace("\r", "\n")
    pulsars: dict[str, Pulsar] = {}
    record: dict[str, list[str]] = {}
    for key, rest in [*_FIELD.findall(text), ("@", "")]:
        key = key.upper()
        if key == "@" or (key == "PSRJ" and key in record):  # the second: a lost separator
            spelled = [record[k][0] for k in ("PSRJ", "PSRB") if k in record]
            if spelled:
                pulsars.update(dict.fromkeys(map(names.tidy, spelled), _pulsar(spelled[0], record)))
            record = {}
        if words := rest.split():
            record.setdefault(key, words)
    if not pulsars:
        raise file_error(name, "is not the ATNF catalogue: it has no PSRJ lines", "give psrcat.db")
    version = re.search(r"#\s*CATALOGUE[ \t]+(\S+)", text[:4096], re.I)
    return Catalogue(version[1] if version else "unknown", pulsars)


def _pulsar(name: str, record: dict[str, list[str]]) -> Pulsar:
    dm, period, spin, w50, flux = (
        to_number(record.get(key, [""])[0]) for key in ("DM", "P0", "F0", "W50", "S1400")
    )
    words = record.get("DM", [])
    err = to_number(words[1]) if dm is not None and len(words) > 1 else None
    if err is not None and words[1].isdigit():  # it counts units of the value's last digit
        exponent = Decimal(words[0].upper().replace("D", "E")[:100]).as_tuple().exponent
        err = float(f"{words[1]}e{exponent}")
    period = period or (spin and 1 / spin)
    return Pulsar(name[0].upper() + name[1:], dm, err and abs(err), period, w50, flux)
