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

    # A rival is a peak of its own, at another phase.
    best_heights = heights.max(axis=0)
    highest = best_heights.argmax()
    is_peak = best_heights >= np.maximum(np.roll(best_heights, 1), np.roll(best_heights, -1))
    rival_heights = best_heights * (is_peak & ~is_near(nphase, highest / nphase, portrait.width))
    has_rival = rival_heights.max() > _MIN_RIVAL_HEIGHT * best_heights.max()

    peaks = []
    for index in [highest, rival_heights.argmax()] if has_rival else [highest]:
        dm_offset = float(dm_offsets[heights[:, index].argmax()])
        peaks.append(replace(model, values={"phase": float(index / nphase), "dm": dm_offset}))
    return peaks


def is_near(nphase: int, phase: float, width: float) -> np.ndarray:
    """Which of `nphase` even phases are on the same peak as `phase`, for a pulse's `width`."""
    distances = abs((np.arange(nphase) / nphase - phase + 0.5) % 1 - 0.5)
    return distances <= np.clip(_MIN_RIVAL_WIDTHS * width, 1 / nphase, _MAX_TURNS)
