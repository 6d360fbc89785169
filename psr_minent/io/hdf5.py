"""HDF5 burst files: candidates of `your` and FETCH, and CHIME/FRB's catalogue and baseband."""

from typing import Any

import numpy as np

from ..errors import file_error
from ..numerics import barycentre, dispersion
from ..observation import Header, Observation
from ..options import Reading
from . import arrays, sigproc
from .binary import BinaryFile
from .limits import check_array

MAGIC = b"\x89HDF\r\n\x1a\n"
_YOUR_K = 4148.808  # the dispersion constant that `your` and FETCH dedisperse with
_CANDIDATE_SHAPE = (256, 256)  # to which their candidate makers reduce the data by default
_UNIX_MJD = 40587


def read(file: BinaryFile, reading: Reading) -> Observation:
    """The observation in an HDF5 file of a known layout."""
    try:
        import h5py
    except ImportError:
        cure = "install it with pip install h5py"
        raise file_error(file.name, "is HDF5, which needs h5py", cure) from None
    layouts = {"data_freq_time": _candidate, "frb": _catalogue, "tiedbeam_power": _beamformed}
    with arrays.parsing(file.name, "HDF5"), h5py.File(file.stream(), "r") as root:
        for key, layout in layouts.items():
            if key in root:
                return layout(file.name, root, reading)
    cause = "is HDF5, but not a candidate of your or FETCH, nor CHIME/FRB's"
    raise file_error(file.name, cause, "save its waterfall as .npy, and give --freqs and --tsamp")


def _values(name: str, dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        cause = f"keeps {dataset.name} in other files, which are not read"
        raise file_error(name, cause, "save it as one file")
    check_array(name, dataset.shape, dataset.dtype.itemsize)
    return dataset[()]


def _text(node: Any, key: str) -> str:
    value = node.attrs.get(key, "")
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    return "" if text == "None" else text


def _number(node: Any, *keys: str) -> float | None:
    """The first of these attributes that is a number. Unset ones are stored as the text None."""
    for key in keys:
        value = np.ravel(node.attrs.get(key, ""))
        if value.size == 1 and value.dtype.kind in "fiu" and np.isfinite(value[0]):
            return float(value[0])
    return None


def _candidate(name: str, root: Any, reading: Reading) -> Observation:
    """The attributes describe the file that the candidate was cut from, before any averaging."""
    data = _values(name, root["data_freq_time"]).T
    nchan = len(data)
    first, step = _number(root, "fch1"), _number(root, "native_foff", "foff")
    merged = (_number(root, "native_nchans", "nchans") or nchan) / nchan
    channels = (np.arange(nchan) + 0.5) * merged - 0.5

    averaged, notes = 1.0, []
    standardised = abs(np.std(data, dtype=float) - 1) < 0.01
    if data.shape == _CANDIDATE_SHAPE or standardised:
        averaged = max((_number(root, "width") or 1) // 2, 1)
        if averaged > 1 and not reading.tsamp:
            notes.append(
                f"each sample was taken as {averaged:g} of the original's, half the candidate's "
                "width, as the candidate makers average them; --tsamp overrides that"
            )
    tsamp = _number(root, "tsamp", "native_tsamp")

    dm, start = _number(root, "dm"), _number(root, "tstart")
    position = barycentre.valid_position(
        _number(root, "ra_deg") or 0, _number(root, "dec_deg") or 0
    ) or sigproc.position(_number(root, "src_raj") or 0, _number(root, "src_dej") or 0)
    return arrays.observation(
        Header(name, "your/FETCH candidate", dedispersed=True, warnings=tuple(notes)),
        reading,
        data,
        freqs=first + step * channels if first and step else None,
        tsamp=tsamp and tsamp * averaged,
        header_dm=dm,
        removed_dm=dm and dm * _YOUR_K / dispersion.K,
        source=_text(root, "source_name"),
        mjd=start + (_number(root, "tcand") or 0) / 86400 if start else None,
        position=position,
    )


def _catalogue(name: str, root: Any, reading: Reading) -> Observation:
    """The axes are those of `wfall`; `calibrated_wfall` can cover a longer time."""
    burst = root["frb"]
    data = _values(name, burst["wfall" if "wfall" in burst else "calibrated_wfall"])
    tsamp = None
    if "plot_time" in burst:
        tsamp = float(np.median(np.diff(_values(name, burst["plot_time"])))) / 1e3
    elif "extent" in burst:
        tsamp = float(np.ptp(_values(name, burst["extent"])[:2])) / data.shape[1] / 1e3
    return arrays.observation(
        Header(name, "CHIME/FRB catalogue", telescope="CHIME", dedispersed=True),
        reading,
        data,
        freqs=_values(name, burst["plot_freq"]) if "plot_freq" in burst else None,
        tsamp=tsamp,
        removed_dm=_number(burst, "dm"),
        source=_text(burst, "tns_name"),
    )


def _beamformed(name: str, root: Any, reading: Reading) -> Observation:
    """Each channel has its own start time, which follows the sweep of some DM."""
    power = root["tiedbeam_power"]
    if power.shape[1] > 2:
        cause = f"holds {power.shape[1]} beams and polarisations, and one beam is needed"
        raise file_error(name, cause, "save the burst's beam alone")
    data = _values(name, power).sum(axis=1, dtype=np.float32)
    freqs = _values(name, root["index_map/freq"])["centre"].astype(float)
    time0 = _values(name, root["time0"])
    starts = time0["ctime"] - time0["ctime"].min() + time0["ctime_offset"]
    sweep = dispersion.delay(1.0, freqs, freqs.max())
    starts = starts - starts[freqs.argmax()]
    followed = float(sweep @ starts / (sweep @ sweep))
    coherent = _number(power, "DM_coherent")
    position = None
    if "tiedbeam_locations" in root:
        beam = _values(name, root["tiedbeam_locations"])[0]
        position = barycentre.valid_position(beam["ra"], beam["dec"])
    return arrays.observation(
        Header(
            name, "CHIME/FRB beam", telescope="CHIME", npol=power.shape[1], coherent_dm=coherent
        ),
        reading,
        data,
        freqs=freqs,
        tsamp=_number(root, "delta_time"),
        header_dm=coherent,
        removed_dm=followed,
        ref_freq=freqs.max(),
        offsets=followed * sweep - starts,
        mjd=_UNIX_MJD + float(time0["ctime"].min()) / 86400,
        position=position,
    )
