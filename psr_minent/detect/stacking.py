"""Step 1 of detection: add the rows up into the stack that is searched.

Later steps add them up again: without the profiles that may hold RFI, or along a drift in period.
See "The stack" in docs/detection.md.
"""

from dataclasses import replace

import numpy as np

from ..observation import Observation
from ..prepare.hum import find_birdies
from ..prepare.stack import Stack, stack_rows
from .rfi.bad_rows import RowOutliers


def make_stack(
    obs: Observation, dm: float, clean: bool, profile_factors: np.ndarray | None = None
) -> Stack:
    """The weighted mean of the rows, dedispersed at `dm`, and without mains hum if `clean`.

    profile_factors: (nrow, nchan) to multiply the file's weights by.
    """
    weights = obs.weights if profile_factors is None else obs.weights * profile_factors
    stack = stack_rows(obs, dm, weights)
    if not clean:
        return stack
    hum_harmonics = find_birdies(stack.scan)
    stack.scan.spectra[:, hum_harmonics] = 0
    if stack.cube is not None:
        subints = stack.cube.scan
        subints.spectra[..., hum_harmonics[hum_harmonics < subints.nharm]] = 0
    return replace(stack, birdies=hum_harmonics)


def without_suspect_profiles(obs: Observation, stack: Stack) -> Stack:
    """Stack the rows again, without the profiles that stand out. If none do, return `stack`."""
    if obs.shape[0] == 1:
        return stack
    flagger = RowOutliers(obs, stack)
    is_kept = ~flagger.is_suspect
    if not is_usable_flagging(is_kept, flagger.is_live):
        return stack
    return make_stack(obs, stack.scan.dm, clean=True, profile_factors=is_kept)


def is_usable_flagging(profile_factors: np.ndarray, has_data: np.ndarray) -> bool:
    """Whether factors (nrow, nchan) flag something, and leave the two channels that a DM needs."""
    if profile_factors.min() >= 1:
        return False
    return bool(np.count_nonzero((has_data * profile_factors).any(axis=0)) > 1)
