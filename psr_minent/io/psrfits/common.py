"""What fold-mode and search-mode PSRFITS share, read by PSRCHIVE's rules of precedence."""

import re
from functools import cached_property
from typing import Any

import erfa
import numpy as np

from ...errors import damaged, file_error
from ...numerics import barycentre
from ...observation import Header
from ...options import MAX_DM
from .. import polarisation
from ..files.binary import BinaryFile
from .fitsfile import Hdu, read_hdus

_CALIBRATORS = ("CAL", "LEVCAL", "FON", "FOF", "PCM")


class Psrfits:
    """The headers of a PSRFITS file."""

    def __init__(self, file: BinaryFile, products: str = "auto") -> None:
        self.file, self.name, self.products = file, file.name, products
        self.hdus = read_hdus(file)
        self.primary = self.hdus[0]
        subint = next((hdu for hdu in self.hdus if hdu.name == "SUBINT"), None)
        if subint is None:
            if "PSRFITS" in self.primary.text("FITSTYPE") or "STT_IMJD" in self.primary:
                cause = "is truncated or holds no observation: it has no SUBINT table"
                raise file_error(self.name, cause, "copy it again from its source")
            raise file_error(self.name, "is FITS but not a pulsar archive", "give a PSRFITS file")
        self.subint = subint
        self.history = self.table("HISTORY")
        mode = self.primary.text("OBS_MODE").upper()
        self.is_search = mode in ("SEARCH", "SRCH")
        self.is_calibrator = mode in _CALIBRATORS
        version = re.match(r"\d+", self.primary.text("HDRVER"))
        old = version is not None and int(version[0]) < 3
        self.subint_keys_count = self.is_search or not (old and self.history)

    def table(self, name: str) -> Hdu | None:
        """The table of this name, if it has any rows."""
        return next((hdu for hdu in self.hdus if hdu.name == name and hdu.nrow), None)

    def last(self, column: str) -> float:
        """A number from the last HISTORY row, or 0."""
        return self.history.scalar(column, -1) if self.history else 0.0

    def key(self, name: str) -> float:
        """A number from the SUBINT header, or 0 where PSRCHIVE would not read it."""
        return self.subint.number(name) if self.subint_keys_count else 0.0

    @cached_property
    def nchan(self) -> int:
        return int(self.key("NCHAN") or self.key("NCH_FILE") or self.last("NCHAN"))

    @cached_property
    def npol(self) -> int:
        return int(self.key("NPOL") or self.last("NPOL"))

    @cached_property
    def state(self) -> str:
        pol_type = self.subint.text("POL_TYPE") if self.subint_keys_count else ""
        if not pol_type and self.history:
            pol_type = self.history.string("POL_TYPE", -1).strip()
        state = polarisation.state_of(pol_type, self.npol)
        return polarisation.as_told(self.products, state, self.npol)

    @property
    def legacy_ephemeris(self) -> Hdu | None:
        """The PSREPHEM table, where it outranks HISTORY as the source of the DM."""
        return None if self.table("PSRPARAM") else self.table("PSREPHEM")

    @property
    def dm(self) -> float:
        """The archive's DM. Neither CHAN_DM nor the DM in PSRPARAM is ever that."""
        if self.key("DM"):
            return self.key("DM")
        if self.legacy_ephemeris:
            return self.legacy_ephemeris.scalar("DM", -1)
        return self.last("DM") if self.table("PSRPARAM") else 0.0

    @property
    def dedispersed(self) -> bool:
        return self.last("DEDISP") == 1

    def _band(self, primary: str, from_history: float) -> float:
        observed = self.primary.number(primary)
        if "Jod" in self.primary.text("BACKEND"):
            return from_history or observed
        return observed or from_history

    @property
    def centre_freq(self) -> float:
        return self.key("REFFREQ") or self._band("OBSFREQ", self.last("CTR_FREQ"))

    @property
    def bandwidth(self) -> float:
        from_history = self.last("NCHAN") * self.last("CHAN_BW")
        return self.key("CHAN_BW") * self.nchan or self._band("OBSBW", from_history)

    @property
    def start(self) -> tuple[int, float]:
        """The start as a whole MJD and seconds into that day."""
        day = self.primary.integer("STT_IMJD")
        if abs(day) > 1e7:
            raise damaged(self.name, f"it starts on MJD {day}")
        return day, self.primary.number("STT_SMJD") + self.primary.number("STT_OFFS")

    @property
    def position(self) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees: from RA and DEC, or else from where the scan started."""
        text = self.primary.text
        if found := barycentre.parse_position(text("RA"), text("DEC")):
            return found
        frame = text("COORD_MD").upper()
        if not frame.startswith(("GAL", "ECL")):
            equatorial = frame in ("", "UNSET", "J2000", "EQUAT")
            found = barycentre.parse_position(text("STT_CRD1"), text("STT_CRD2"))
            return found if equatorial else None
        angles = (self.primary.number(f"STT_CRD{axis}", np.nan) for axis in "12")
        found = barycentre.valid_position(*angles)
        return found and (from_galactic if frame[0] == "G" else barycentre.from_ecliptic)(*found)

    @property
    def coherent_dm(self) -> float | None:
        """The DM that the back end removed within each channel, if the file says."""
        dm = self.primary.number("CHAN_DM", np.nan)
        for hdu in self.hdus:
            if hdu.name == "COHDDISP" and hdu.number("DM"):  # dspsr leaves CHAN_DM unset or 0
                dm = hdu.number("DM")
        return dm if abs(dm) <= MAX_DM else None

    def per_channel(self, column: str, dtype: type, rows: range | None = None) -> np.ndarray:
        """A column of one value per channel as (nrow, nchan), or (1, nchan) if no row differs."""
        nchan, rows = self.nchan, rows or range(self.subint.nrow)
        if self.subint.column(column).count < nchan:
            raise damaged(self.name, f"{column} is shorter than its {nchan} channels")
        values: np.ndarray = self.subint.cell(column, 0, 0, nchan).astype(dtype)[None]
        for row in rows[1:]:
            cell = self.subint.cell(column, row, 0, nchan)
            if len(values) == 1 and not np.array_equal(cell, values[0]):
                values = np.repeat(values, len(rows), axis=0)
            if len(values) > 1:
                values[row] = cell
        return values

    def weights(self) -> np.ndarray:
        """DAT_WTS as `per_channel` gives it; all ones if there is no such column."""
        if "DAT_WTS" not in self.subint.columns:
            return np.ones((1, self.nchan), np.float32)
        return self.per_channel("DAT_WTS", np.float32)

    def scaling(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """DAT_SCL and DAT_OFFS of a row, each (npol, nchan), or (1, nchan) if shared."""
        if not {"DAT_SCL", "DAT_OFFS"} <= self.subint.columns.keys():
            return np.ones((1, self.nchan), np.float32), np.zeros((1, self.nchan), np.float32)
        nchan = self.nchan
        scale, offset = (self.subint.cell(c, row) for c in ("DAT_SCL", "DAT_OFFS"))
        if scale.size != offset.size or scale.size not in (nchan, nchan * self.npol):
            raise damaged(self.name, f"DAT_SCL or DAT_OFFS does not fit its {nchan} channels")
        scale = np.where(scale == 0, 1, scale).astype(np.float32)
        return scale.reshape(-1, nchan), offset.astype(np.float32).reshape(-1, nchan)

    def order_warnings(self, freqs: np.ndarray) -> tuple[str, ...]:
        """A warning if CHAN_BW and DAT_FREQ (nchan,) run in opposite directions."""
        width, direction = self.key("CHAN_BW"), freqs[-1] - freqs[0]
        if not width * direction < 0:
            return ()
        return (
            f"the header contradicts itself on the channel order: CHAN_BW is {width:+g} MHz but "
            f"DAT_FREQ {'ascends' if direction > 0 else 'descends'}, so the band may be flipped",
        )

    def metadata(self, **header: Any) -> dict[str, Any]:
        """Arguments for `Observation` that describe the source and the telescope."""
        x, y, z = (self.primary.number(f"ANT_{axis}") for axis in "XYZ")
        return {
            "source": self.primary.text("SRC_NAME"),
            "header_dm": self.dm,
            "ref_freq": self.centre_freq,
            "position": self.position,
            "header": Header(
                file=self.name,
                format="PSRFITS search" if self.is_search else "PSRFITS fold",
                telescope=self.primary.text("TELESCOP"),
                state=self.state,
                npol=self.npol,
                site=on_earth(x, y, z),
                coherent_dm=self.coherent_dm,
                **header,
            ),
        }


def from_galactic(longitude: float, latitude: float) -> tuple[float, float]:
    """J2000 RA and Dec from Galactic coordinates, all in degrees."""
    ra, dec = np.degrees(erfa.g2icrs(*np.radians([longitude, latitude])))
    return float(ra), float(dec)


def on_earth(x: float, y: float, z: float) -> tuple[float, float, float] | None:
    """ITRF coordinates in metres, or None if they are not near the Earth's surface."""
    return (x, y, z) if 6.3e6 < np.hypot(np.hypot(x, y), z) < 6.4e6 else None
