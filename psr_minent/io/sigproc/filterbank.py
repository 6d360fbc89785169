"""SIGPROC filterbank files, read in any stretch asked for.

See "Search-mode files" in docs/formats.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import damaged, file_error
from ...numerics.sky import valid_position
from ...numerics.units import SECONDS_PER_DAY
from ...observation import Header, LazyData, Observation, Start, Stored
from ...options import MAX_DM, ReadOptions
from ..files.binary import BinaryFile
from ..files.limits import check_shape
from ..polarisation import choose_state, count_summed_pols, state_of
from ..search_mode.encoding import (
    SAMPLE_BITS,
    Encoding,
    PackedSamples,
    choose_encoding,
    look_like_aabb,
)
from ..search_mode.samples import fill_intensity, stored_piece
from .header import SigprocHeader, read_header

_DATA_TYPE_TIME_SERIES = 2
_DATA_TYPE_FOLDED = 3
_MAX_MJD = 1e7  # A later tstart is taken as unset.
_MAX_LISTED_KEYS = 10  # A warning names no more unknown keys than this.
# The telescope for each telescope_id. Programs disagree on 9, so that is left out.
_TELESCOPES = {
    1: "Arecibo",
    3: "Nancay",
    4: "Parkes",
    5: "Jodrell",
    6: "GBT",
    7: "GMRT",
    8: "Effelsberg",
    10: "SRT",
    11: "LOFAR",
    12: "VLA",
    20: "CHIME",
    21: "FAST",
    30: "MWA",
    64: "MeerKAT",
}


def read(file: BinaryFile, read_options: ReadOptions) -> Observation:
    """Open the observation in a filterbank. Its samples stay in the file until asked for."""
    header = read_header(file)
    keys = header.keys
    _check_data_type(file.name, keys)
    body = _locate_samples(file, header)

    packed = PackedSamples(
        read=body.read, nsamp=body.nsamp, values_per_sample=body.npol * body.nchan
    )
    encoding, warnings = choose_encoding(
        _stated_encoding(header), packed, read_options, is_sign_unreliable="signed" in keys
    )
    if body.npol > 2 and read_options.products == "auto":
        state, warning = _guess_state(packed.read_excerpts(encoding))
        warnings.append(warning)
    else:
        state = choose_state(read_options.products, state_of("", body.npol), body.npol)
    if body.spare_bytes:
        warnings.append(f"it ends {body.spare_bytes} bytes into a sample, so it may be truncated")
    if header.unknown_keys:
        listed = ", ".join(header.unknown_keys[:_MAX_LISTED_KEYS])
        warnings.append(f"unknown header keys were skipped: {listed}")

    read_options.check_time_unit(file.name, keys.get("tsamp"))
    tsamp = read_options.tsamp or keys.get("tsamp", 0.0)
    start = _start_time(keys.get("tstart", 0.0))
    refdm = keys.get("refdm", 0.0)
    is_pulsarcentric = keys.get("pulsarcentric") == 1
    return Observation(
        data=_open_time_series(body, encoding, count_summed_pols(state, body.npol)),
        freqs=read_options.frequencies(file.name, body.nchan, _stated_freqs(header, body.nchan)),
        tsamp=tsamp,
        source=keys.get("source_name", ""),
        mjd=start.mjd(body.nsamp * tsamp / 2) if start else None,
        position=unpack_position(keys.get("src_raj", 0.0), keys.get("src_dej", 0.0)),
        header=Header(
            file=file.name,
            format="SIGPROC filterbank",
            telescope=_TELESCOPES.get(keys.get("telescope_id", 0), ""),
            state=state,
            npol=body.npol,
            warnings=tuple(warnings),
            start=start,
            beam=str(keys.get("ibeam", "")),
            refdm=refdm if 0 < refdm <= MAX_DM else 0.0,
            barycentric=keys.get("barycentric") == 1 or is_pulsarcentric,
            pulsarcentric=is_pulsarcentric,
            has_site_freqs=True,
        ),
    )


def _check_data_type(name: str, keys: dict[str, Any]) -> None:
    """Refuse SIGPROC's other kinds of file: dedispersed time series, and folded profiles."""
    has_channels = keys.get("nchans", 0) > 1 and keys.get("foff", 0.0) != 0
    if keys.get("data_type") == _DATA_TYPE_TIME_SERIES and not has_channels:
        cause = "has one channel, as it is a dedispersed time series, and a DM needs two or more"
        raise file_error(name, cause, "use the filterbank that it was made from")
    if keys.get("data_type") == _DATA_TYPE_FOLDED:
        cause = "holds SIGPROC's folded profiles, which are not read"
        raise file_error(name, cause, "measure the filterbank, with --period")


@dataclass(frozen=True)
class _FilterbankBody:
    """The samples (nsamp, npol, nchan) that follow the header, from byte `offset` of `file`.

    sample_bytes: the size of one time sample, with all its polarisations and channels.
    spare_bytes: what is left over after the last whole time sample.
    """

    file: BinaryFile
    offset: int
    nsamp: int
    npol: int
    nchan: int
    sample_bytes: int
    spare_bytes: int

    def read(self, encoding: Encoding, start: int, stop: int) -> np.ndarray:
        """Read time samples `start` to `stop`, as (time, npol, nchan)."""
        first_byte = self.offset + start * self.sample_bytes
        packed = self.file.read_array(first_byte, np.uint8, (stop - start) * self.sample_bytes)
        return encoding.decode(packed).reshape(-1, self.npol, self.nchan)


def _locate_samples(file: BinaryFile, header: SigprocHeader) -> _FilterbankBody:
    """Find the shape of the samples from the header and the file's size, or refuse the file."""
    keys = header.keys
    nchan = keys.get("nchans", 0)
    nbits = keys.get("nbits", 0)
    npol = keys.get("nifs", 0)
    if npol == 0:
        npol = 1
    check_shape(file.name, 1, npol, nchan, 1)
    sample_bytes, odd_bits = divmod(nchan * npol * nbits, 8)
    if nbits not in SAMPLE_BITS or odd_bits:
        raise damaged(file.name, f"it claims {nchan} channels of {nbits}-bit samples")

    nsamp, spare_bytes = divmod(file.size - header.size, sample_bytes)
    if keys.get("nsamples", 0) > nsamp:
        raise file.truncation_error(header.size + keys["nsamples"] * sample_bytes)
    stated_nsamp = keys.get("nsamples", 0)
    if 0 < stated_nsamp < nsamp and nsamp % stated_nsamp == 0:  # as if nifs or nbits were too low
        ratio = nsamp // stated_nsamp
        raise damaged(file.name, f"it holds {ratio} times the samples that its header claims")
    if nsamp == 0:
        raise file_error(file.name, "has no samples", "check that the recording was completed")
    return _FilterbankBody(
        file=file,
        offset=header.size,
        nsamp=nsamp,
        npol=npol,
        nchan=nchan,
        sample_bytes=sample_bytes,
        spare_bytes=spare_bytes,
    )


def _stated_encoding(header: SigprocHeader) -> Encoding:
    """The packing that the header gives, in SIGPROC's own convention.

    SIGPROC marks signed samples by -1 and unsigned ones by +1, but PRESTO takes +1 as signed. So
    the sign is unreliable wherever the key is present.
    """
    nbits = header.keys["nbits"]
    return Encoding(
        nbits=nbits,
        is_signed=header.keys.get("signed", 0) < 0,
        is_big_endian=header.is_big_endian,
        is_float=nbits == 32,
    )


def _guess_state(samples: np.ndarray) -> tuple[str, str]:
    """Guess the polarisation state of `samples` (time, npol, nchan), and word a warning of it."""
    if look_like_aabb(samples):
        state, products, other_products = "Coherence", "AABB", "IQUV"
    else:
        state, products, other_products = "Stokes", "IQUV", "AABB"
    warning = (
        f"its {samples.shape[1]} polarisation products are not named, and were taken as {products} "
        f"from their levels; --products {other_products} gives the other reading"
    )
    return state, warning


def _open_time_series(body: _FilterbankBody, encoding: Encoding, nsum: int) -> LazyData:
    """Give the sum of the first `nsum` polarisations as (1, nchan, nsamp)."""
    nchan = body.nchan

    def read_stored(start: int, stop: int) -> Iterator[Stored]:
        raw = body.read(encoding, start, stop)
        yield stored_piece(start, raw, scale=np.ones((nsum, nchan)), offset=np.zeros(nchan))

    def read_stretch(_row: int, start: int, stop: int) -> np.ndarray:
        out = np.empty((nchan, stop - start), np.float32)
        fill_intensity(out, start, read_stored(start, stop))
        return out

    return LazyData((1, nchan, body.nsamp), read_stretch, read_stored, threadsafe=True)


def _stated_freqs(header: SigprocHeader, nchan: int) -> np.ndarray:
    """The channels' frequencies in MHz: as listed one by one, or else from fch1 and foff."""
    if len(header.freqs) == nchan:
        return np.array(header.freqs)
    return header.keys.get("fch1", 0.0) + header.keys.get("foff", 0.0) * np.arange(nchan)


def _start_time(mjd: float) -> Start | None:
    day, fraction = divmod(mjd, 1)
    if not 0 < day < _MAX_MJD:
        return None
    return Start(day=int(day), seconds=fraction * SECONDS_PER_DAY)


def unpack_position(raj: float, dej: float) -> tuple[float, float] | None:
    """Convert SIGPROC's hhmmss.s and ddmmss.s to RA and Dec in degrees, or None if unset."""
    return valid_position(15 * _unpack_sexagesimal(raj), _unpack_sexagesimal(dej))


def _unpack_sexagesimal(packed: float) -> float:
    """Convert the number ±ddmmss.s to degrees, or hhmmss.s to hours."""
    ddmm, seconds = divmod(abs(packed), 100)
    degrees, minutes = divmod(ddmm, 100)
    return float(np.copysign(degrees + minutes / 60 + seconds / 3600, packed))
