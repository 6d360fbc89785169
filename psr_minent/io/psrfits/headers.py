"""The headers that fold-mode and search-mode PSRFITS share.

PSRFITS states many facts in several places: the primary header, the SUBINT table's header and the
last row of the HISTORY table. Where they disagree, PSRCHIVE's order of precedence is followed.
See "Archives" in docs/formats.md.
"""

import re
from functools import cached_property

import erfa
import numpy as np

from ...errors import damaged, file_error
from ...numerics.sky import from_ecliptic, parse_position, valid_position
from ...observation import Header
from ...options import MAX_DM
from .. import polarisation
from ..files.binary import BinaryFile
from .fitsfile import Hdu, read_hdus

_SEARCH_MODES = ("SEARCH", "SRCH")
_CALIBRATOR_MODES = ("CAL", "LEVCAL", "FON", "FOF", "PCM")
_EQUATORIAL_FRAMES = ("", "UNSET", "J2000", "EQUAT")
# Under this HDRVER, PSRCHIVE ignores the SUBINT header of a file that has a HISTORY.
_MIN_VERSION_FOR_SUBINT_KEYS = 3
_MAX_MJD = 1e7  # A start beyond this is taken for damage.
# A site on the Earth's surface lies between these distances from its centre.
_MIN_SITE_RADIUS_METRES = 6.3e6
_MAX_SITE_RADIUS_METRES = 6.4e6


class Psrfits:
    """The headers of a PSRFITS file, and the facts that they state.

    products: the user's --products, which overrules POL_TYPE.
    primary, subint, history: those HDUs. `history` is None if it is missing or has no rows.
    uses_subint_keys: whether PSRCHIVE reads the keys in the SUBINT header.
    """

    def __init__(self, file: BinaryFile, products: str = "auto") -> None:
        self.file = file
        self.name = file.name
        self.products = products
        self.hdus = read_hdus(file)
        self.primary = self.hdus[0]
        self.subint = self._find_subint()
        self.history = self.table("HISTORY")

        mode = self.primary.text("OBS_MODE").upper()
        self.is_search = mode in _SEARCH_MODES
        self.is_calibrator = mode in _CALIBRATOR_MODES

        version = re.match(r"\d+", self.primary.text("HDRVER"))
        is_old = version is not None and int(version[0]) < _MIN_VERSION_FOR_SUBINT_KEYS
        self.uses_subint_keys = self.is_search or not is_old or self.history is None

    def _find_subint(self) -> Hdu:
        """Return the SUBINT table, even if it has no rows, or refuse the file."""
        for hdu in self.hdus:
            if hdu.name == "SUBINT":
                return hdu
        if "PSRFITS" in self.primary.text("FITSTYPE") or "STT_IMJD" in self.primary:
            cause = "is truncated or holds no observation: it has no SUBINT table"
            raise file_error(self.name, cause, "copy it again from its source")
        raise file_error(self.name, "is FITS but not a pulsar archive", "give a PSRFITS file")

    def table(self, name: str) -> Hdu | None:
        """The table of this name, if there is one with any rows."""
        return next((hdu for hdu in self.hdus if hdu.name == name and hdu.nrow), None)

    def history_number(self, column: str) -> float:
        """A number from the last HISTORY row, or 0 if it is not there."""
        return self.history.scalar(column, -1) if self.history else 0.0

    def subint_number(self, key: str) -> float:
        """A number from the SUBINT header, or 0 if it is not there or PSRCHIVE would ignore it."""
        return self.subint.number(key) if self.uses_subint_keys else 0.0

    def stated_number(self, name: str) -> float:
        """A number from the SUBINT header, or else from the last HISTORY row, or else 0."""
        return self.subint_number(name) or self.history_number(name)

    def header(self) -> Header:
        """Build the part of an observation's `Header` that is the same for both modes."""
        x, y, z = (self.primary.number(key) for key in ("ANT_X", "ANT_Y", "ANT_Z"))
        return Header(
            file=self.name,
            format="PSRFITS search" if self.is_search else "PSRFITS fold",
            telescope=self.primary.text("TELESCOP"),
            state=self.state,
            npol=self.npol,
            site=valid_site(x, y, z),
            coherent_dm=self.coherent_dm,
        )

    @cached_property
    def nchan(self) -> int:
        """The number of channels."""
        from_subint = self.subint_number("NCHAN") or self.subint_number("NCH_FILE")
        return int(from_subint or self.history_number("NCHAN"))

    @cached_property
    def npol(self) -> int:
        """The number of stored polarisations."""
        return int(self.stated_number("NPOL"))

    @cached_property
    def state(self) -> str:
        """PSRCHIVE's name for the polarisation state, such as "Coherence"."""
        pol_type = self.subint.text("POL_TYPE") if self.uses_subint_keys else ""
        if not pol_type and self.history:
            pol_type = self.history.string("POL_TYPE", -1).strip()
        state = polarisation.state_of(pol_type, self.npol)
        return polarisation.choose_state(self.products, state, self.npol)

    @property
    def legacy_ephemeris(self) -> Hdu | None:
        """The PSREPHEM table, where it outranks HISTORY as the source of the DM."""
        return None if self.table("PSRPARAM") else self.table("PSREPHEM")

    @property
    def dm(self) -> float:
        """The archive's DM, which never comes from CHAN_DM or from the text in PSRPARAM."""
        if self.subint_number("DM"):
            return self.subint_number("DM")
        if self.legacy_ephemeris:
            return self.legacy_ephemeris.scalar("DM", -1)
        if self.table("PSRPARAM"):
            return self.history_number("DM")
        return 0.0  # PSRCHIVE discards HISTORY's DM if there is no ephemeris.

    @property
    def coherent_dm(self) -> float | None:
        """The DM that the back end removed within each channel, if the file says."""
        dm = self.primary.number("CHAN_DM", np.nan)
        for hdu in self.hdus:
            if hdu.name == "COHDDISP" and hdu.number("DM"):  # dspsr leaves CHAN_DM unset or 0.
                dm = hdu.number("DM")
        return dm if abs(dm) <= MAX_DM else None

    @property
    def is_dedispersed(self) -> bool:
        """Whether the channels are stored with the sweep of `dm` taken out."""
        return self.history_number("DEDISP") == 1

    @property
    def centre_freq(self) -> float:
        """The frequency in MHz to which PSRCHIVE dedisperses."""
        from_subint = self.subint_number("REFFREQ")
        return from_subint or self._primary_or_history("OBSFREQ", self.history_number("CTR_FREQ"))

    @property
    def bandwidth(self) -> float:
        """The bandwidth in MHz, which is negative if the channels descend."""
        from_history = self.history_number("NCHAN") * self.history_number("CHAN_BW")
        from_subint = self.subint_number("CHAN_BW") * self.nchan
        return from_subint or self._primary_or_history("OBSBW", from_history)

    def _primary_or_history(self, key: str, from_history: float) -> float:
        """Choose the primary header's `key` if it is set. At Jodrell Bank, HISTORY comes first."""
        from_primary = self.primary.number(key)
        if "Jod" in self.primary.text("BACKEND"):
            return from_history or from_primary
        return from_primary or from_history

    @property
    def start(self) -> tuple[int, float]:
        """The start of the observation, as a whole MJD and the seconds into that day."""
        day = self.primary.integer("STT_IMJD")
        if abs(day) > _MAX_MJD:
            raise damaged(self.name, f"it starts on MJD {day}")
        return day, self.primary.number("STT_SMJD") + self.primary.number("STT_OFFS")

    @property
    def source(self) -> str:
        """The name of the source."""
        return self.primary.text("SRC_NAME")

    @property
    def position(self) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees: from RA and DEC, or else from where the scan started."""
        position = parse_position(self.primary.text("RA"), self.primary.text("DEC"))
        return position or self._scan_start_position()

    def _scan_start_position(self) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees from STT_CRD1 and STT_CRD2, whose frame is COORD_MD."""
        primary = self.primary
        frame = primary.text("COORD_MD").upper()
        if frame in _EQUATORIAL_FRAMES:
            return parse_position(primary.text("STT_CRD1"), primary.text("STT_CRD2"))
        angles = valid_position(
            primary.number("STT_CRD1", np.nan), primary.number("STT_CRD2", np.nan)
        )
        if angles and frame.startswith("GAL"):
            return from_galactic(*angles)
        if angles and frame.startswith("ECL"):
            return from_ecliptic(*angles)
        return None

    def read_channel_values(self, column: str, dtype: type, nrow: int | None = None) -> np.ndarray:
        """Read a column with one value per channel, in the first `nrow` rows (default: all).

        The result is (nrow, nchan), or (1, nchan) if no row differs from the first.
        """
        nchan = self.nchan
        if nrow is None:
            nrow = self.subint.nrow
        if self.subint.column(column).count < nchan:
            raise damaged(self.name, f"{column} is shorter than its {nchan} channels")
        values: np.ndarray = self.subint.cell(column, 0, 0, nchan).astype(dtype)[None]
        for row in range(1, nrow):
            cell = self.subint.cell(column, row, 0, nchan)
            if len(values) == 1 and not np.array_equal(cell, values[0]):
                values = np.repeat(values, nrow, axis=0)
            if len(values) > 1:
                values[row] = cell
        return values

    def read_weights(self) -> np.ndarray:
        """Read DAT_WTS as (nrow, nchan), or (1, nchan) if no row differs. The default is 1."""
        if "DAT_WTS" not in self.subint.columns:
            return np.ones((1, self.nchan), np.float32)
        return self.read_channel_values("DAT_WTS", np.float32)

    def read_scaling(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Read a row's DAT_SCL and DAT_OFFS, by which a sample is DATA × scale + offset.

        Each is (npol, nchan), or (1, nchan) if the polarisations share it.
        """
        columns = self.subint.columns
        nchan = self.nchan
        if "DAT_SCL" not in columns or "DAT_OFFS" not in columns:
            return np.ones((1, nchan), np.float32), np.zeros((1, nchan), np.float32)
        scale = self.subint.cell("DAT_SCL", row)
        offset = self.subint.cell("DAT_OFFS", row)
        if scale.size != offset.size or scale.size not in (nchan, nchan * self.npol):
            raise damaged(self.name, f"DAT_SCL or DAT_OFFS does not fit its {nchan} channels")
        scale = np.where(scale == 0, 1, scale).astype(np.float32)  # PSRCHIVE does the same.
        return scale.reshape(-1, nchan), offset.astype(np.float32).reshape(-1, nchan)

    def channel_order_warnings(self, freqs: np.ndarray) -> list[str]:
        """Warn if CHAN_BW and the `freqs` (nchan,) from DAT_FREQ run in opposite directions."""
        channel_width = self.subint_number("CHAN_BW")
        direction = freqs[-1] - freqs[0]
        if not channel_width * direction < 0:
            return []
        return [
            "the header contradicts itself on the channel order: "
            f"CHAN_BW is {channel_width:+g} MHz but "
            f"DAT_FREQ {'ascends' if direction > 0 else 'descends'}, so the band may be flipped"
        ]


def from_galactic(longitude: float, latitude: float) -> tuple[float, float]:
    """Convert Galactic coordinates to J2000 RA and Dec, all in degrees."""
    ra, dec = np.degrees(erfa.g2icrs(*np.radians([longitude, latitude])))
    return float(ra), float(dec)


def valid_site(x: float, y: float, z: float) -> tuple[float, float, float] | None:
    """Return these ITRF coordinates in metres, or None if they are not near the Earth's surface."""
    radius = np.hypot(np.hypot(x, y), z)
    return (x, y, z) if _MIN_SITE_RADIUS_METRES < radius < _MAX_SITE_RADIUS_METRES else None
