"""Read CHIME/FRB's HDF5 files: an entry of its catalogue, and beamformed baseband data."""

from typing import Any

import numpy as np

from ...errors import file_error
from ...numerics import dispersion
from ...numerics.sky import valid_position
from ...numerics.units import SECONDS_PER_DAY
from ...observation import Header, Observation
from ...options import ReadOptions
from ..arrays.common import UnreadArray, build_observation
from ..files.binary import BinaryFile
from ..files.limits import check_channel_count
from .datasets import axis_names, checked_array, number_attribute, read_axis, text_attribute

_UNIX_EPOCH_MJD = 40587
_BEAM_AXES = ["freq", "beam", "time"]


def read_catalogue_entry(file: BinaryFile, root: Any, read_options: ReadOptions) -> Observation:
    """Read a catalogued burst's waterfall, which is dedispersed."""
    burst = root["frb"]
    waterfall_key = "wfall" if "wfall" in burst else "calibrated_wfall"
    data = checked_array(file, burst[waterfall_key])
    tsamp = _catalogue_sample_time(file, burst, data)
    freqs = read_axis(file, burst["plot_freq"]) if "plot_freq" in burst else None
    return build_observation(
        Header(file.name, "CHIME/FRB catalogue", telescope="CHIME", dedispersed=True),
        read_options,
        data,
        freqs=freqs,
        tsamp=tsamp,
        removed_dm=number_attribute(burst, "dm"),
        source=text_attribute(burst, "tns_name"),
    )


def _catalogue_sample_time(file: BinaryFile, burst: Any, data: UnreadArray) -> float | None:
    """Return the seconds per sample of a catalogued waterfall, if the file gives its times."""
    if "plot_time" in burst:
        times_ms = read_axis(file, burst["plot_time"])
        return float(np.median(np.diff(times_ms))) / 1e3
    # `calibrated_wfall` can cover a longer time than `extent` does.
    if "extent" in burst and "wfall" in burst:
        start_and_end_ms = read_axis(file, burst["extent"])[:2]
        return float(np.ptp(start_and_end_ms)) / data.shape[1] / 1e3
    return None


def read_beam(file: BinaryFile, root: Any, read_options: ReadOptions) -> Observation:
    """Read the power in one tied-array beam, and sum its polarisations.

    Each channel has its own start time, and those times follow the sweep of some DM. That DM is
    fitted by least squares and counts as removed. The residuals become the channels' `offsets`.
    """
    dataset = root["tiedbeam_power"]
    power = checked_array(file, dataset)
    axes = axis_names(dataset, "axis")
    if axes and axes != _BEAM_AXES:
        cause = f"has the axes {', '.join(axes)}, and {', '.join(_BEAM_AXES)} are needed"
        raise file_error(file.name, cause, "save the power in that order")
    nchan, npol, nsamp = power.shape
    check_channel_count(file.name, nchan)
    positions = _beam_positions(file, root)
    if npol > 2 or len(positions) > 1:
        cause = f"holds {npol} beams and polarisations, and one beam is needed"
        raise file_error(file.name, cause, "save the burst's beam alone")

    freqs = read_axis(file, root["index_map/freq"])["centre"].astype(float)
    time0 = read_axis(file, root["time0"])
    earliest_unix_time = time0["ctime"].min()
    # These are seconds after the start of the highest channel.
    starts = time0["ctime"] - earliest_unix_time + time0["ctime_offset"]
    starts = starts - starts[freqs.argmax()]
    delays_per_dm = dispersion.delay(1.0, freqs, freqs.max())
    removed_dm = float(delays_per_dm @ starts / (delays_per_dm @ delays_per_dm))

    coherent_dm = number_attribute(dataset, "DM_coherent")
    return build_observation(
        Header(file.name, "CHIME/FRB beam", telescope="CHIME", npol=npol, coherent_dm=coherent_dm),
        read_options,
        UnreadArray((nchan, nsamp), lambda: power.read().sum(axis=1, dtype=np.float32)),
        freqs=freqs,
        tsamp=_beam_sample_time(root, nsamp),
        header_dm=coherent_dm,
        removed_dm=removed_dm,
        ref_freq=freqs.max(),
        offsets=removed_dm * delays_per_dm - starts,
        mjd=_UNIX_EPOCH_MJD + float(earliest_unix_time) / SECONDS_PER_DAY,
        position=valid_position(*positions.pop()) if positions else None,
    )


def _beam_positions(file: BinaryFile, root: Any) -> set[tuple[float, float]]:
    """Return the distinct RA and Dec of the beams, in degrees.

    The file lists each polarisation of a beam as a beam of its own.
    """
    if "tiedbeam_locations" not in root:
        return set()
    nbeam = root["tiedbeam_power"].shape[1]
    beams = read_axis(file, root["tiedbeam_locations"])[:nbeam]
    return {(float(beam["ra"]), float(beam["dec"])) for beam in beams}


def _beam_sample_time(root: Any, nsamp: int) -> float | None:
    """Return the power's seconds per sample, or None if it was averaged by an unstated factor."""
    voltage_tsamp = number_attribute(root, "delta_time")
    factor = number_attribute(root["tiedbeam_power"], "time_downsample_factor")
    if factor is None:
        voltage_keys = [key for key in ("tiedbeam_baseband", "index_map/time") if key in root]
        voltage_lengths = [root[key].shape[-1] for key in voltage_keys]
        if any(length != nsamp for length in voltage_lengths):
            return None
    if voltage_tsamp and factor:
        return voltage_tsamp * factor
    return voltage_tsamp
