"""Small simulated series."""

from dataclasses import replace

import numpy as np

from psr_minent import simulate
from psr_minent.numerics.observatory import doppler_towards
from psr_minent.series.build import build_series
from psr_minent.series.records import ReadArchive, reduce_archive
from psr_minent.series.settings import SeriesOptions
from psr_minent.simulation.bands import simulate_band

POSITION = (75.0, 20.0)
SITE = (6378137.0, 0.0, 0.0)
PULSAR = {"nchan": 16, "nbin": 128, "period": 0.005, "width": 0.04, "snr": 300, "header_dm": 30}
LOW = {"freq": 400, "bandwidth": 200}
HIGH = {"freq": 1360, "bandwidth": 200, "nbin": 64}


def fields(number, dm=30.0, site=SITE, **more):
    """The simulator's arguments for the epoch with this number and barycentric `dm`."""
    mjd = more.pop("mjd", 58000.0 + 41 * number)
    return {
        **PULSAR,
        "dm": dm * doppler_towards(mjd, POSITION, site),
        "mjd": mjd,
        "seed": number,
        **more,
    }


def reduced(number, dm=30.0, **more):
    """Simulate one epoch in memory, and reduce it for a series."""
    obs = simulate(**fields(number, dm, None, **more))
    obs = replace(obs, header=replace(obs.header, file=f"{number}.ar"))
    return reduce_archive(obs, SeriesOptions())


def series_of(archives, template=None, **settings):
    [series] = build_series(archives, SeriesOptions(**settings), template)
    return series


def read(files):
    """Reduce these files for a series."""
    return [ReadArchive(str(file), SeriesOptions())(threads=1).result for file in files]


def write_epochs(dms, **more):
    """Write an archive for each of these barycentric DMs, and return their names."""
    for number, dm in enumerate(dms):
        simulate(f"{number}.ar", **fields(number, dm, **more))
    return [f"{number}.ar" for number in range(len(dms))]


def write_pair(number, dm=30.0, late=0.0, **high):
    """Write two simultaneous bands, of which the higher has a clock that is `late` seconds."""
    simulate_band(f"{number}a.ar", **fields(number, dm, **LOW))
    simulate_band(f"{number}b.ar", late, **fields(number, dm, seed=number + 500, **HIGH | high))
    return [f"{number}a.ar", f"{number}b.ar"]


def pulls(series, dms):
    """Each epoch's miss of its true DM, less the weighted mean miss, over its error."""
    measured, errors = np.array([(epoch.dm_bary, epoch.err) for epoch in series.epochs], float).T
    misses = measured - dms
    return (misses - np.average(misses, weights=errors**-2)) / errors
