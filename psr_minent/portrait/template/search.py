"""Search the whole turn, and nearby DMs, for where a template matches a portrait."""

from dataclasses import replace

import numpy as np

from ...numerics import fourier
from ...numerics.scan import Scan
from ..given_profile import GivenProfile

# The search has this many trial DMs, whose sweeps reach this many pulse widths each way.
_SEARCH_TRIALS = 17
_MAX_SWEEP_WIDTHS = 4.0
# It uses this many harmonics, or more for a narrow pulse, and tries this many phases for each.
_MIN_SEARCH_HARMONICS = 64
PHASES_PER_HARMONIC = 16
# A second peak is fitted too if it has this fraction of the first's height.
_MIN_RIVAL_HEIGHT = 0.8
# It has to be this many pulse widths from the first, to count as another peak.
_MIN_RIVAL_WIDTHS = 4.0
# For a broad pulse, the sweep and that distance are each cut to this many turns.
_MAX_TURNS = 0.25


def search_peaks(model: GivenProfile) -> list[GivenProfile]:
    """Move a model with no delays to the highest peak on a grid, and to any that rivals it."""
    portrait = model.portrait
    nharm = min(max(_MIN_SEARCH_HARMONICS, int(0.5 / portrait.width)), portrait.nharm)
    nphase = fourier.power_of_two(PHASES_PER_HARMONIC * nharm)
    cross_spectra = model.cross_spectra[:, :nharm].astype(np.complex64)
    strengths = np.sqrt(fourier.power(cross_spectra).sum(axis=1))
    turns_per_dm = max(float(np.ptp(portrait.slopes[strengths > 0])), 1e-30)
    max_sweep = min(_MAX_SWEEP_WIDTHS * portrait.width, _MAX_TURNS)
    dm_offsets = np.linspace(-1, 1, _SEARCH_TRIALS) * max_sweep / turns_per_dm

    matches = Scan(strengths[:, None] * cross_spectra, portrait.slopes, dm=0.0, nbin=nphase)
    heights = matches.profiles(dm_offsets)  # (trial DM, phase)

    peaks = []
    for index in _highest_phases(heights.max(axis=0), portrait.width):
        dm_offset = float(dm_offsets[heights[:, index].argmax()])
        peaks.append(replace(model, values={"phase": index / nphase, "dm": dm_offset}))
    return peaks


def is_near(nphase: int, phase: float, width: float) -> np.ndarray:
    """Which of `nphase` even phases are on the same peak as `phase`, for a pulse of this `width`."""
    distances = abs((np.arange(nphase) / nphase - phase + 0.5) % 1 - 0.5)
    return distances <= np.clip(_MIN_RIVAL_WIDTHS * width, 1 / nphase, _MAX_TURNS)


def _highest_phases(heights: np.ndarray, width: float) -> list[int]:
    """The index of the highest of `heights` (nphase,), and that of its rival if it has one."""
    highest = int(heights.argmax())
    is_apart = ~is_near(len(heights), highest / len(heights), width)
    is_peak = (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    rival_heights = np.where(is_peak & is_apart, heights, 0)
    if rival_heights.max() > _MIN_RIVAL_HEIGHT * heights.max():
        return [highest, int(rival_heights.argmax())]
    return [highest]
