"""CHIME/FRB's files: an entry of its catalogue, and beamformed baseband data."""

from typing import Any

import numpy as np

from ...errors import file_error
from ...numerics import barycentre, dispersion
from ...observation import Header, Observation
from ...options import ReadOptions
from ..arrays import common
from ..arrays.common import Unread
from ..files.binary import BinaryFile
from ..files.limits import check_shape
from . import datasets
from .datasets import number

_UNIX_MJD = 40587
_BEAM_AXES = ["freq", "beam", "time"]


def read_catalogue_entry(file: BinaryFile, root: Any, reading: ReadOptions) -> Observation:
    """A burst's waterfall, which is dedispersed. Its times are in milliseconds."""
    burst = root["frb"]
    data = datasets.samples(file, burst["wfall" if "wfall" in burst else "calibrated_wfall"])
    tsamp = None
    if "plot_time" in burst:
        tsamp = float(np.median(np.diff(datasets.axis(file, burst["plot_time"])))) / 1e3
    elif "extent" in burst and "wfall" in burst:  # `calibrated_wfall` can cover a longer time
        tsamp = float(np.ptp(datasets.axis(file, burst["extent"])[:2])) / data.shape[1] / 1e3
    return common.observation(
        Header(file.name, "CHIME/FRB catalogue", telescope="CHIME", dedispersed=True),
        reading,
        data,
        freqs=datasets.axis(file, burst["plot_freq"]) if "plot_freq" in burst else None,
        tsamp=tsamp,
        removed_dm=number(burst, "dm"),
        source=datasets.text(burst, "tns_name"),
    )


def read_beam(file: BinaryFile, root: Any, reading: ReadOptions) -> Observation:
    """One beam's power. Each channel has its own start time, which follows the sweep of some DM."""
    dataset = root["tiedbeam_power"]
    power = datasets.samples(file, dataset)
    if (axes := datasets.labels(dataset, "axis")) not in ([], _BEAM_AXES):
        cause = f"has the axes {', '.join(axes)}, and {', '.join(_BEAM_AXES)} are needed"
        raise file_error(file.name, cause, "save the power in that order")
    nchan, npol, nsamp = power.shape
    check_shape(file.name, 1, 1, nchan, 1)
    positions = _beam_positions(file, root)
    if npol > 2 or len(positions) > 1:
        cause = f"holds {npol} beams and polarisations, and one beam is needed"
        raise file_error(file.name, cause, "save the burst's beam alone")

    freqs = datasets.axis(file, root["index_map/freq"])["centre"].astype(float)
    time0 = datasets.axis(file, root["time0"])
    starts = time0["ctime"] - time0["ctime"].min() + time0["ctime_offset"]
    starts = starts - starts[freqs.argmax()]
    sweep = dispersion.delay(1.0, freqs, freqs.max())
    followed = float(sweep @ starts / (sweep @ sweep))
    coherent = number(dataset, "DM_coherent")
    return common.observation(
        Header(file.name, "CHIME/FRB beam", telescope="CHIME", npol=npol, coherent_dm=coherent),
        reading,
        Unread((nchan, nsamp), lambda: power.read().sum(axis=1, dtype=np.float32)),
        freqs=freqs,
        tsamp=_beam_sample_time(root, nsamp),
        header_dm=coherent,
        removed_dm=followed,
        ref_freq=freqs.max(),
        offsets=followed * sweep - starts,
        mjd=_UNIX_MJD + float(time0["ctime"].min()) / 86400,
        position=barycentre.valid_position(*positions.pop()) if positions else None,
    )


def _beam_positions(file: BinaryFile, root: Any) -> set[tuple[float, float]]:
    """The RA and Dec of each beam, in degrees. Its two polarisations are listed apart."""
    if "tiedbeam_locations" not in root:
        return set()
    beams = datasets.axis(file, root["tiedbeam_locations"])[: root["tiedbeam_power"].shape[1]]
    return {(float(beam["ra"]), float(beam["dec"])) for beam in beams}


def _beam_sample_time(root: Any, nsamp: int) -> float | None:
    """Seconds per sample of the power; None if it was averaged by a factor that is not stated.

    `delta_time` is the sample time of the voltages.
    """
    voltage_tsamp = number(root, "delta_time")
    averaged = number(root["tiedbeam_power"], "time_downsample_factor")
    if averaged is None:
        lengths = [
            root[key].shape[-1] for key in ("tiedbeam_baseband", "index_map/time") if key in root
        ]
        if any(length != nsamp for length in lengths):
            return None
    return voltage_tsamp and voltage_tsamp * (averaged or 1)
