"""Write a simulation as PSRFITS that PSRCHIVE loads, or as a filterbank, a row at a time."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import IO, Any

import numpy as np
from astropy.coordinates import Angle
from astropy.io import fits

from .. import __version__
from ..errors import MinentError, PathLike, UsageError
from ..io.files.atomic import replacing
from ..io.files.binary import BinaryFile
from ..io.psrfits.fitsfile import padded
from ..io.search_mode.samples import quantise
from ..io.sigproc.header import MAGIC
from ..io.user_data import check_output
from ..observation import Observation
from .observations import BASELINE
from .pulses import Simulation

_CODES = {"u1": "B", "i2": "I", "i4": "J", "f4": "E", "f8": "D"}
_MARK = "psr-minent simulate"
_MJD_ZERO = datetime(1858, 11, 17)
_NSBLK = 1024
_LEVELS = 8.0  # 8-bit levels per σ of the noise; the baseline then sits at 80


def write(path: PathLike, obs: Observation, sim: Simulation, mode: str) -> None:
    """Write `obs`, the samples of `sim`, atomically."""
    with replacing(path) as temporary, open(temporary, "wb") as out:
        {"fold": _fold, "search": _search, "filterbank": _filterbank}[mode](out, obs, sim)


def guard_simulation(path: PathLike, overwrite: bool = False) -> None:
    """Refuse to put a simulation over a file that is not an earlier one."""
    try:
        check_output(path, overwrite, "a simulation", _is_simulated)
    except UsageError as refusal:  # a refused write, whose exit status is 1
        raise MinentError(str(refusal)) from None


def _is_simulated(path: PathLike) -> bool:
    """Whether `write` made this file."""
    try:
        return _MARK.encode() in BinaryFile(path).head(2880)
    except MinentError:
        return False


def _sexagesimal(sim: Simulation) -> tuple[str, str]:
    ra, dec = sim.position or (0.0, 0.0)
    style = {"sep": ":", "precision": 3, "pad": True}
    return (
        str(Angle(ra, "deg").to_string("hourangle", **style)),
        str(Angle(dec, "deg").to_string(alwayssign=True, **style)),
    )


def _ascii(text: str) -> str:
    return text.encode("unicode_escape").decode()[:60]


def _primary(out: IO[bytes], sim: Simulation, mode: str) -> None:
    ra, dec = _sexagesimal(sim)
    day, seconds = divmod(sim.mjd * 86400, 86400)
    header = fits.PrimaryHDU().header
    header.update(
        HDRVER="6.7", FITSTYPE="PSRFITS", OBSERVER=_MARK, TELESCOP="simulated",
        ANT_X=6378137.0, ANT_Y=0.0, ANT_Z=0.0, FRONTEND="simulated", BACKEND="simulated",
        NRCVR=2, FD_POLN="LIN", FD_HAND=1, FD_SANG=45.0, FD_XYPH=0.0, BE_PHASE=1, BE_DCC=0,
        BE_DELAY=0.0, OBS_MODE=mode, OBSFREQ=sim.freq, OBSBW=sim.bandwidth, OBSNCHAN=sim.nchan,
        CHAN_DM=0.0, SRC_NAME=_ascii(sim.source), COORD_MD="J2000", EQUINOX=2000.0, RA=ra, DEC=dec,
        STT_IMJD=int(day), STT_SMJD=int(seconds), STT_OFFS=seconds % 1, SIM_DM=sim.dm,
        PROJID="simulated", TRK_MODE="TRACK", BMAJ=0.0, BMIN=0.0, BPA=0.0,
    )  # fmt: skip
    header["DATE-OBS"] = (_MJD_ZERO + timedelta(days=sim.mjd)).isoformat(timespec="milliseconds")
    header.comments["SIM_DM"] = "the DM that was injected"
    out.write(header.tostring().encode())


def _table(
    out: IO[bytes], name: str, nrow: int, rows: Iterable[Mapping[str, np.ndarray]], **keys: Any
) -> None:
    """A binary table whose columns follow from the arrays in its first row."""
    size = 0
    for number, row in enumerate(rows):
        if number == 0:
            columns = [
                fits.Column(key, f"{cell.nbytes}A")
                if cell.dtype.kind == "S"
                else fits.Column(key, f"{cell.size}{_CODES[cell.dtype.str[1:]]}")
                for key, cell in row.items()
            ]
            header = fits.BinTableHDU.from_columns(columns, nrows=0, name=name).header
            if row.get("DATA", np.zeros(0)).ndim == 3:
                header[f"TDIM{len(columns)}"] = str(row["DATA"].shape[::-1]).replace(" ", "")
            header.update(NAXIS2=nrow, **keys)
            out.write(header.tostring().encode())
        size += sum(
            out.write(cell.astype(cell.dtype.newbyteorder(">")).tobytes()) for cell in row.values()
        )
    out.write(bytes(padded(size) - size))


def _subint_row(
    sim: Simulation,
    index: int,
    seconds: float,
    scale: np.ndarray,
    offset: np.ndarray,
    data: np.ndarray,
) -> dict[str, np.ndarray]:
    return {
        "TSUBINT": np.array(seconds, "f8"),
        "OFFS_SUB": np.array((index + 0.5) * seconds, "f8"),
        "PERIOD": np.array(sim.period, "f8"),
        "DAT_FREQ": sim.freqs,
        "DAT_WTS": np.ones(sim.nchan, "f4"),
        "DAT_OFFS": offset.astype("f4"),
        "DAT_SCL": scale.astype("f4"),
        "DATA": data,
    }


def _subint_keys(sim: Simulation) -> dict[str, Any]:
    return {
        **{"INT_TYPE": "TIME", "INT_UNIT": "SEC", "SCALE": "FluxDen", "POL_TYPE": "INTEN"},
        **{
            "NPOL": 1,
            "NCHAN": sim.nchan,
            "CHAN_BW": sim.bandwidth / sim.nchan,
            "REFFREQ": sim.freq,
        },
    }


def _fold(out: IO[bytes], obs: Observation, sim: Simulation) -> None:
    _primary(out, sim, "PSR")
    tbin, width = sim.period / sim.nbin, sim.bandwidth / sim.nchan
    history: dict[str, dict[str, Any]] = {
        "S24": {"DATE_PRO": "UNSET", "SCALE": "FluxDen", "POL_TYPE": "INTEN"},
        "S256": {"PROC_CMD": f"simulate (psr-minent {__version__})", "CAL_FILE": "NONE"},
        "S32": dict.fromkeys(["DDS_MTHD", "SC_MTHD", "CAL_MTHD", "RFI_MTHD"], "NONE"),
        "i4": {
            "NSUB": sim.nrow,
            "NPOL": 1,
            "NCHAN": sim.nchan,
            "NBIN": sim.nbin,
            "NBIN_PRD": sim.nbin,
        },
        "f8": {
            "TBIN": tbin,
            "CTR_FREQ": sim.freq,
            "CHAN_BW": width,
            "REF_FREQ": 0,
            "DM": obs.header_dm,
            "RM": 0,
        },
        "i2": dict.fromkeys(["PR_CORR", "FD_CORR", "BE_CORR", "RM_CORR", "DEDISP", "AUX_DM_C"], 0),
    }
    cells = {key: np.array(value, kind) for kind in history for key, value in history[kind].items()}
    _table(out, "HISTORY", 1, [cells])
    ra, dec = _sexagesimal(sim)
    model = {"PSRJ": _ascii(sim.source), "RAJ": ra, "DECJ": dec, "F0": 1 / sim.period}
    model |= {"PEPOCH": sim.mjd, "DM": obs.header_dm, "EPHVER": 5}
    lines = [{"PARAM": np.array(f"{key:15}{value}", "S128")} for key, value in model.items()]
    _table(out, "PSRPARAM", len(lines), lines)

    def rows() -> Iterator[dict[str, np.ndarray]]:
        for index in range(sim.nrow):
            data, scale, offset = quantise(obs.row(index))
            yield _subint_row(sim, index, sim.period, scale, offset, data.astype("i2")[None])

    keys = {
        "NBIN": sim.nbin,
        "TBIN": tbin,
        "DM": obs.header_dm,
        "RM": 0.0,
        "EPOCHS": "VALID",
        "NSBLK": 1,
    }
    _table(out, "SUBINT", sim.nrow, rows(), **_subint_keys(sim), **keys)


def _eight_bit_blocks(obs: Observation, sim: Simulation) -> Iterator[np.ndarray]:
    """(time, nchan) bytes, `_NSBLK` samples at a time."""
    for start in range(0, obs.shape[2], _NSBLK):
        samples = obs.row(0, start, min(start + _NSBLK, obs.shape[2]))
        levels = samples * (_LEVELS / sim.sigma[:, None]).astype("f4") + np.float32(0.5)
        yield np.clip(levels, 0, 255, out=levels).astype("u1").T


def _search(out: IO[bytes], obs: Observation, sim: Simulation) -> None:
    _primary(out, sim, "SEARCH")
    tsamp, nsamp = float(obs.tsamp[0]), obs.shape[2]

    def rows() -> Iterator[dict[str, np.ndarray]]:
        for index, block in enumerate(_eight_bit_blocks(obs, sim)):
            data = np.full((_NSBLK, 1, sim.nchan), BASELINE * _LEVELS, "u1")
            data[: len(block), 0] = block
            row = _subint_row(sim, index, _NSBLK * tsamp, sim.sigma / _LEVELS, 0 * sim.sigma, data)
            yield {key: cell for key, cell in row.items() if key != "PERIOD"}

    keys = {"NBIN": 1, "TBIN": tsamp, "NBITS": 8, "NSBLK": _NSBLK, "NSTOT": nsamp, "NSUBOFFS": 0}
    keys |= {"NCHNOFFS": 0, "ZERO_OFF": 0.0, "SIGNINT": 0}
    _table(out, "SUBINT", -(-nsamp // _NSBLK), rows(), **_subint_keys(sim), **keys)


def _filterbank(out: IO[bytes], obs: Observation, sim: Simulation) -> None:
    def word(text: str) -> bytes:
        return struct.pack("<i", len(text)) + text.encode()

    ra, dec = (float(text.replace(":", "")) for text in _sexagesimal(sim))
    integers = {
        "telescope_id": 0,
        "machine_id": 0,
        "data_type": 1,
        "nchans": sim.nchan,
        "nbits": 8,
        "nifs": 1,
    }
    doubles = {"src_raj": ra, "src_dej": dec, "tstart": sim.mjd, "tsamp": obs.tsamp[0]}
    doubles |= {"fch1": sim.freqs[0], "foff": sim.bandwidth / sim.nchan}
    out.write(MAGIC + word("rawdatafile") + word(_MARK))
    out.write(word("source_name") + word(_ascii(sim.source)))
    out.writelines(word(key) + struct.pack("<i", value) for key, value in integers.items())
    out.writelines(word(key) + struct.pack("<d", value) for key, value in doubles.items())
    out.write(word("HEADER_END"))
    out.writelines(block.tobytes() for block in _eight_bit_blocks(obs, sim))
