"""`entropy` on other pedestals, as indicators that run beside it. Part of the scattering study."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np

from psr_minent import indicators
from psr_minent.indicators import entropy
from psr_minent.simulation import Simulation, folded

from . import common

HEIGHTS = (0.1, 0.3, 0.5, 1.0, 2.0)
NAMES = tuple(f"pedestal-{height}" for height in HEIGHTS)


def registered() -> AbstractContextManager[Any]:
    """Within this, `NAMES` are indicators."""
    variants = {
        name: replace(entropy.INDICATOR, fit=partial(entropy.fit, pedestal_peaks=height))
        for name, height in zip(NAMES, HEIGHTS)
    }
    return mock.patch.dict(indicators._added, variants)


def offsets(case: tuple[str, int]) -> list[float]:
    """Each pedestal's offset over the bound, for one plain pulse at S/N 100."""
    shape, seed = case
    sim = Simulation(dm=300, period=1.0, nchan=32, nbin=256, shape=shape, seed=seed)
    with registered():
        found = common.estimates(folded(sim), NAMES).values()
    return [(common.dm_and_err(one)[0] - sim.dm) / sim.cramer_rao_bound for one in found]


def section(draws: int, first_seed: int) -> list[str]:
    """The precision of each pedestal on the simulator's four shapes."""
    seeds = range(first_seed, first_seed + 2 * draws)
    found = common.in_workers(offsets, product(common.SHAPES, seeds))
    rows = [
        [shape, *(common.cell(common.rms(column)) for column in block.T)]
        for shape, block in zip(
            common.SHAPES, np.reshape(found, (len(common.SHAPES), len(seeds), -1))
        )
    ]
    return [
        f"And its rms over the bound on {len(seeds)} plain pulses of each shape, at S/N 100.",
        common.markdown(["shape", *map(str, HEIGHTS)], rows),
    ]
