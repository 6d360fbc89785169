"""The pulse as data, and its noise. The models that are fitted to it are in portrait/.

pulse: `Pulse`, the dedispersed channels with all that is known of them. Start here.
fit: `fit_pulse`, which makes a `Pulse` from a `Scan`.
noise: the noise in each channel and harmonic, and the signal's power above it.
on_pulse: the phases and the channels in which the pulse shows.
weighted_scan: `WeightedScan`, the channels weighted for a sum.
trials: the DMs that are allowed, and the grid of trial DMs.
refine_dm: better DMs near a pulse's rough one, and the fine structure that shows there.

See "The scan" in docs/method.md.
"""
