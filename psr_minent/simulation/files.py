"""Write a simulation as PSRFITS that PSRCHIVE loads, or as a filterbank, a row at a time."""

import os
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import IO, Any

import numpy as np
from astropy.io import fits

from .. import __version__
from ..errors import MinentError, PathLike
from ..io.files.binary import BinaryFile
from ..io.psrfits import tables
from ..io.psrfits.fitsfile import BLOCK_BYTES
from ..io.search_mode.samples import quantise
from ..io.sigproc.header import MAGIC
from ..io.user_data import OutputFile
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Observation
from .observations import BASELINE
from .pulses import Simulation

# Every file has this near the start of its header, by which it is known as a simulation.
_SIGNATURE = "psr-minent simulate"
_MJD_ZERO = datetime(1858, 11, 17)
# The telescope stands on the equator at longitude 0, this many metres from the Earth's centre.
_EARTH_RADIUS = 6378137.0
# A row of search-mode PSRFITS holds this many samples (NSBLK).
_SAMPLES_PER_BLOCK = 1024
# An 8-bit sample has this many levels per σ of the noise, which puts the baseline at 80.
_LEVELS_PER_SIGMA = 8.0


def simulation_output(path: PathLike, source: str) -> OutputFile:
    """Describe the file that is to hold a simulation of the pulsar `source`."""
    return OutputFile(os.fspath(path), "the simulation", source, (), is_version=_is_simulated)


def write_simulation(path: PathLike, obs: Observation, sim: Simulation, mode: str) -> None:
    """Write `obs`, which holds the samples of `sim`, in the format of `mode`."""
    writers = {"fold": _write_fold, "search": _write_search, "filterbank": _write_filterbank}
    with open(path, "wb") as out:
        writers[mode](out, obs, sim)


def _is_simulated(path: PathLike) -> bool:
    """Whether the file's header says that it is a simulation."""
    try:
        return _SIGNATURE.encode() in BinaryFile(path).head(BLOCK_BYTES)
    except MinentError:
        return False


def _write_fold(out: IO[bytes], obs: Observation, sim: Simulation) -> None:
    """Write fold-mode PSRFITS with 16-bit samples."""
    _write_primary_header(out, sim, obs_mode="PSR")
    tables.write_table(out, "HISTORY", 1, [_history_row(sim, obs.header_dm)])
    ephemeris_rows = _ephemeris_rows(sim, obs.header_dm)
    tables.write_table(out, "PSRPARAM", len(ephemeris_rows), ephemeris_rows)
    cards = {
        **_subint_cards(sim),
        "NBIN": sim.nbin,
        "TBIN": sim.period / sim.nbin,
        "DM": obs.header_dm,
        "RM": 0.0,
        "EPOCHS": "VALID",
        "NSBLK": 1,
    }
    tables.write_table(out, "SUBINT", sim.nrow, _fold_rows(obs, sim), **cards)


def _history_row(sim: Simulation, header_dm: float) -> dict[str, np.ndarray]:
    """Return the one row of HISTORY, which says that the data are not dedispersed."""
    command = f"simulate (psr-minent {__version__})"
    return {
        **tables.typed_cells("S24", DATE_PRO="UNSET", SCALE="FluxDen", POL_TYPE="INTEN"),
        **tables.typed_cells("S256", PROC_CMD=command, CAL_FILE="NONE"),
        **tables.history_cells(
            shape=(sim.nrow, sim.nchan, sim.nbin),
            period=sim.period,
            freq=sim.freq,
            channel_width=sim.channel_width,
            ref_freq=0.0,
            dm=header_dm,
        ),
        **tables.typed_cells("i2", DEDISP=0, AUX_DM_C=0),
    }


def _ephemeris_rows(sim: Simulation, header_dm: float) -> list[dict[str, np.ndarray]]:
    """Return the rows of PSRPARAM, each of which is one line of an ephemeris."""
    ra, dec = tables.sexagesimal(sim.position)
    parameters = {
        "PSRJ": tables.header_text(sim.source),
        "RAJ": ra,
        "DECJ": dec,
        "F0": 1 / sim.period,
        "PEPOCH": sim.mjd,
        "DM": header_dm,
        "EPHVER": 5,
    }
    lines = [f"{key:15}{value}" for key, value in parameters.items()]
    return [tables.typed_cells("S128", PARAM=line) for line in lines]


def _fold_rows(obs: Observation, sim: Simulation) -> Iterator[dict[str, np.ndarray]]:
    """Yield the rows of a folded SUBINT table, each of which lasts one period."""
    for row in range(sim.nrow):
        levels, scale, offset = quantise(obs.row(row))
        yield tables.subint_row(
            duration=sim.period,
            mid_time=(row + 0.5) * sim.period,
            period=sim.period,
            freqs=sim.freqs,
            scale=scale,
            offset=offset,
            data=levels.astype("i2")[None],  # (npol, nchan, nbin)
        )


def _write_search(out: IO[bytes], obs: Observation, sim: Simulation) -> None:
    """Write search-mode PSRFITS with 8-bit samples."""
    _write_primary_header(out, sim, obs_mode="SEARCH")
    nsamp = obs.shape[2]
    cards = {
        **_subint_cards(sim),
        "NBIN": 1,
        "TBIN": float(obs.tsamp[0]),
        "NBITS": 8,
        "NSBLK": _SAMPLES_PER_BLOCK,
        "NSTOT": nsamp,
        "NSUBOFFS": 0,
        "NCHNOFFS": 0,
        "ZERO_OFF": 0.0,
        "SIGNINT": 0,
    }
    nblock = len(range(0, nsamp, _SAMPLES_PER_BLOCK))
    tables.write_table(out, "SUBINT", nblock, _search_rows(obs, sim), **cards)


def _search_rows(obs: Observation, sim: Simulation) -> Iterator[dict[str, np.ndarray]]:
    """Yield the rows of a search-mode SUBINT table. The last is filled up with the baseline."""
    duration = _SAMPLES_PER_BLOCK * float(obs.tsamp[0])
    for index, block in enumerate(_eight_bit_blocks(obs, sim)):
        data = np.full((_SAMPLES_PER_BLOCK, 1, sim.nchan), BASELINE * _LEVELS_PER_SIGMA, "u1")
        data[: len(block), 0] = block
        yield tables.subint_row(
            duration=duration,
            mid_time=(index + 0.5) * duration,
            period=None,
            freqs=sim.freqs,
            scale=sim.noise_rms / _LEVELS_PER_SIGMA,
            offset=0 * sim.noise_rms,
            data=data,
        )


def _eight_bit_blocks(obs: Observation, sim: Simulation) -> Iterator[np.ndarray]:
    """Yield the time series as blocks of bytes (nsamp, nchan), scaled by each channel's noise."""
    nsamp = obs.shape[2]
    gains = (_LEVELS_PER_SIGMA / sim.noise_rms[:, None]).astype("f4")
    for start in range(0, nsamp, _SAMPLES_PER_BLOCK):
        samples = obs.row(0, start, min(start + _SAMPLES_PER_BLOCK, nsamp))
        levels = samples * gains + np.float32(0.5)  # the half makes the cast round to nearest
        yield np.clip(levels, 0, 255, out=levels).astype("u1").T


def _write_primary_header(out: IO[bytes], sim: Simulation, obs_mode: str) -> None:
    """Write the primary header of a PSRFITS file, which also records the true DM."""
    day, seconds = divmod(sim.mjd * SECONDS_PER_DAY, SECONDS_PER_DAY)
    start = _MJD_ZERO + timedelta(days=sim.mjd)
    cards = {
        "HDRVER": "6.7",
        "FITSTYPE": "PSRFITS",
        "OBSERVER": _SIGNATURE,
        "TELESCOP": "simulated",
        "ANT_X": _EARTH_RADIUS,
        "ANT_Y": 0.0,
        "ANT_Z": 0.0,
        "FRONTEND": "simulated",
        "BACKEND": "simulated",
        **tables.observation_cards(
            obs_mode=obs_mode,
            freq=sim.freq,
            bandwidth=sim.bandwidth,
            nchan=sim.nchan,
            source=sim.source,
            position=sim.position,
        ),
        "STT_IMJD": int(day),
        "STT_SMJD": int(seconds),
        "STT_OFFS": seconds % 1,
        "SIM_DM": sim.dm,
        "PROJID": "simulated",
        "TRK_MODE": "TRACK",
        "BMAJ": 0.0,
        "BMIN": 0.0,
        "BPA": 0.0,
        "DATE-OBS": start.isoformat(timespec="milliseconds"),
    }
    header = fits.PrimaryHDU().header
    header.update(cards)
    header.comments["SIM_DM"] = "the DM that was injected"
    out.write(header.tostring().encode())


def _subint_cards(sim: Simulation) -> dict[str, Any]:
    """Return the cards of SUBINT that fold mode and search mode share."""
    return {
        "INT_TYPE": "TIME",
        "INT_UNIT": "SEC",
        "SCALE": "FluxDen",
        "POL_TYPE": "INTEN",
        "NPOL": 1,
        "NCHAN": sim.nchan,
        "CHAN_BW": sim.channel_width,
        "REFFREQ": sim.freq,
    }


def _write_filterbank(out: IO[bytes], obs: Observation, sim: Simulation) -> None:
    """Write a SIGPROC filterbank with 8-bit samples."""
    ra, dec = tables.sexagesimal(sim.position)
    strings = {"rawdatafile": _SIGNATURE, "source_name": tables.header_text(sim.source)}
    integers = {
        "telescope_id": 0,
        "machine_id": 0,
        "data_type": 1,
        "nchans": sim.nchan,
        "nbits": 8,
        "nifs": 1,
    }
    doubles = {
        "src_raj": float(ra.replace(":", "")),  # hhmmss.sss
        "src_dej": float(dec.replace(":", "")),  # ddmmss.sss
        "tstart": sim.mjd,
        "tsamp": obs.tsamp[0],
        "fch1": sim.freqs[0],
        "foff": sim.channel_width,
    }
    out.write(MAGIC)
    for key, text in strings.items():
        out.write(_sigproc_string(key) + _sigproc_string(text))
    for key, integer in integers.items():
        out.write(_sigproc_string(key) + struct.pack("<i", integer))
    for key, double in doubles.items():
        out.write(_sigproc_string(key) + struct.pack("<d", double))
    out.write(_sigproc_string("HEADER_END"))
    for block in _eight_bit_blocks(obs, sim):
        out.write(block.tobytes())


def _sigproc_string(text: str) -> bytes:
    """Encode ASCII text as a SIGPROC header does, with its length before it."""
    return struct.pack("<i", len(text)) + text.encode()
