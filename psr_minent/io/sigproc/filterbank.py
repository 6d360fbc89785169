"""SIGPROC filterbank files, read in any stretch asked for."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...errors import damaged, file_error
from ...numerics import barycentre
from ...observation import Header, LazyData, Observation, Start, Stored
from ...options import MAX_DM, ReadOptions
from ..files.binary import BinaryFile
from ..files.limits import check_shape
from ..polarisation import as_told, state_of, summed_pols
from ..search_mode.encoding import Encoding, glimpse, look_like_aabb, settle, throughout
from ..search_mode.samples import converted, stored_piece
from .header import read_header

_TIME_SERIES, _FOLDED = 2, 3  # values of data_type
# Values of telescope_id. Programs disagree on 9, so that is left out.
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


def read(file: BinaryFile, reading: ReadOptions) -> Observation:
    """The observation in a filterbank file."""
    header = read_header(file)
    keys, data_start = header.keys, header.size
    nchan, nbits, nifs = keys.get("nchans", 0), keys.get("nbits", 0), keys.get("nifs", 1) or 1
    if keys.get("data_type") == _TIME_SERIES and not (nchan > 1 and keys.get("foff")):
        cause = "has one channel, as it is a dedispersed time series, and a DM needs two or more"
        raise file_error(file.name, cause, "use the filterbank that it was made from")
    if keys.get("data_type") == _FOLDED:
        cause = "holds SIGPROC's folded profiles, which are not read"
        raise file_error(file.name, cause, "measure the filterbank, with --period")
    check_shape(file.name, 1, nifs, nchan, 1)
    if nbits not in (1, 2, 4, 8, 16, 32) or nchan * nifs * nbits % 8:
        raise damaged(file.name, f"it claims {nchan} channels of {nbits}-bit samples")
    stride = nchan * nifs * nbits // 8
    nsamp, spare = divmod(file.size - data_start, stride)
    if keys.get("nsamples", 0) > nsamp:
        raise file.truncated(data_start + keys["nsamples"] * stride)
    if nsamp == 0:
        raise file_error(file.name, "has no samples", "check that the recording was completed")

    def spectra(encoding: Encoding, start: int, stop: int) -> np.ndarray:
        packed = file.array(data_start + start * stride, np.uint8, (stop - start) * stride)
        return encoding.decode(packed).reshape(-1, nifs, nchan)

    def look(encoding: Encoding) -> np.ndarray:
        return glimpse(spectra, encoding, nsamp, nifs * nchan)

    # SIGPROC marks signed samples by -1 and unsigned ones by +1, but PRESTO takes +1 as signed.
    stated = Encoding(nbits, keys.get("signed", 0) < 0, header.big_endian, floating=nbits == 32)
    whole = partial(throughout, spectra, nsamp=nsamp, width=nifs * nchan)
    encoding, warnings = settle(
        stated, lambda encoding: look(encoding)[:, 0], reading, whole if "signed" in keys else None
    )
    state = as_told(reading.products, state_of("", nifs), nifs)
    if nifs > 2 and reading.products == "auto":
        aabb = look_like_aabb(look(encoding))
        state, taken, other = ("Coherence", "AABB", "IQUV") if aabb else ("Stokes", "IQUV", "AABB")
        warnings.append(
            f"its {nifs} polarisation products are not named, and were taken as {taken} from "
            f"their levels; --products {other} gives the other reading"
        )
    nsum = summed_pols(state, nifs)

    def stored(start: int, stop: int) -> Iterator[Stored]:
        raw = spectra(encoding, start, stop)
        yield stored_piece(start, raw, np.ones((nsum, nchan)), np.zeros(nchan))

    def read_stretch(_: int, start: int, stop: int) -> np.ndarray:
        return converted(stored(start, stop), start, np.empty((nchan, stop - start), np.float32))

    if spare:
        warnings.append(f"it ends {spare} bytes into a sample, so it may be truncated")
    if header.unknown:
        warnings.append(f"unknown header keys were skipped: {', '.join(header.unknown[:10])}")
    freqs = keys.get("fch1", 0.0) + keys.get("foff", 0.0) * np.arange(nchan)
    freqs = np.array(header.freqs) if len(header.freqs) == nchan else freqs
    reading.check_time_unit(file.name, keys.get("tsamp"))
    tsamp = reading.tsamp or keys.get("tsamp", 0.0)
    day, fraction = divmod(keys.get("tstart", 0.0), 1)
    start = Start(int(day), fraction * 86400) if 0 < day < 1e7 else None
    return Observation(
        LazyData((1, nchan, nsamp), read_stretch, stored, threadsafe=True),
        reading.frequencies(file.name, nchan, freqs),
        tsamp,
        source=keys.get("source_name", ""),
        mjd=start.mjd(nsamp * tsamp / 2) if start else None,
        position=position(keys.get("src_raj", 0.0), keys.get("src_dej", 0.0)),
        header=Header(
            file=file.name,
            format="SIGPROC filterbank",
            telescope=_TELESCOPES.get(keys.get("telescope_id", 0), ""),
            state=state,
            npol=nifs,
            warnings=tuple(warnings),
            start=start,
            beam=str(keys.get("ibeam", "")),
            refdm=keys["refdm"] if 0 < keys.get("refdm", 0) <= MAX_DM else 0.0,
            barycentric=1 in (keys.get("barycentric"), keys.get("pulsarcentric")),
            pulsarcentric=keys.get("pulsarcentric") == 1,
        ),
    )


def position(raj: float, dej: float) -> tuple[float, float] | None:
    """RA and Dec in degrees from SIGPROC's hhmmss.s and ddmmss.s."""

    def unpacked(packed: float) -> float:
        whole, seconds = divmod(abs(packed), 100)
        degrees, minutes = divmod(whole, 100)
        return float(np.copysign(degrees + minutes / 60 + seconds / 3600, packed))

    return barycentre.valid_position(15 * unpacked(raj), unpacked(dej))
