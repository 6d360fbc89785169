"""One burst of DM 200 in each kind of array file, laid out as its own program does it."""

import numpy as np
import pytest

from .search_files import FREQS, TSAMP, bursts

DEDISPERSED = bursts(256, dm=5, times=[0.12]).T.astype("f4")  # at DM 195


def npy(path):
    with open(path, "wb") as out:
        np.save(out, DEDISPERSED)


def npz(path):
    with open(path, "wb") as out:
        np.savez_compressed(
            out, data=DEDISPERSED, freqs=FREQS, tsamp=TSAMP, removed_dm=195, weights=None,
            source="R1", mjd=60000.5, position=(80.0, 33.0),
        )  # fmt: skip


def fitburst(path, dm=195.0, **changes):
    width = FREQS[0] - FREQS[1]
    metadata = {
        "bad_chans": np.array([1, 7]), "freqs_bin0": FREQS[-1] - width / 2, "res_freq": width,
        "is_dedispersed": np.True_, "num_freq": 32, "num_time": 256, "times_bin0": 60000.0,
        "res_time": TSAMP,
    }  # fmt: skip
    burst = {"dm": [dm, dm], "ref_freq": [np.float32(1500)]}
    with open(path, "wb") as out:
        np.savez(
            out, data_full=DEDISPERSED[::-1], metadata=metadata | changes, burst_parameters=burst
        )


def _hdf5(path):
    return pytest.importorskip("h5py").File(path, "w")


def candidate(path, reduced=True):
    """Of width 8, from four times the channels and the sampling if `reduced`."""
    factor = 4 if reduced else 1
    foff = (FREQS[1] - FREQS[0]) / factor
    with _hdf5(path) as root:
        root["data_freq_time"] = DEDISPERSED.T / DEDISPERSED.std() * (1 if reduced else 9)
        root.attrs.update(
            dm=195.0, width=8, tsamp=TSAMP / factor, nchans=32 * factor, foff=foff,
            fch1=FREQS[0] - foff * (factor - 1) / 2, tstart=60000.0, tcand=2.0, src_raj="None",
        )  # fmt: skip


def catalogue_entry(path, dm=195.0):
    with _hdf5(path) as root:
        burst = root.create_group("frb")
        burst["wfall"] = np.where(np.arange(32)[:, None] % 5, DEDISPERSED[::-1], np.nan)
        burst["calibrated_wfall"] = np.zeros((32, 300), "u1")
        burst["plot_freq"], burst["extent"] = FREQS[::-1], [-128, 128, 1200, 1500]
        burst.attrs.update(tns_name=np.bytes_(b"FRB20200101A"), dm=dm)


def beamformed(path):
    """Each channel starts at the whole sample nearest to the sweep of DM 190."""
    starts = np.rint(190 / 2.41e-4 * (FREQS**-2 - FREQS[0] ** -2) / TSAMP).astype(int)
    pols = [bursts(512, times=[0.12], seed=seed).T for seed in (1, 2)]
    power = [[pol[c, at : at + 256] for pol in pols] for c, at in enumerate(starts)]
    with _hdf5(path) as root:
        root["tiedbeam_power"] = np.array(power, "f4")
        root["tiedbeam_power"].attrs["DM_coherent"] = 199.0
        root["index_map/freq"] = np.rec.fromarrays([FREQS], names="centre")
        time0 = [1.6e9 + starts // 100 / 10, starts % 100 * TSAMP]
        root["time0"] = np.rec.fromarrays(time0, names="ctime,ctime_offset")
        root.attrs["delta_time"] = TSAMP
