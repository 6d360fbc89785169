"""Re-exports of the statistical tools."""

# ruff: noqa: F401
from .means import WeightedMean as Mean
from .means import weighted_mean
from .robust import excess_sigma, median, robust_std, running_median, steady_variance
from .runs import clip_at_all_scales, dilate, peak_at_any_scale, running_sum
from .wiener import block_smooth, log_blocks, log_likelihood_ratio, wiener_gain
from .wiener import estimate_signal_power as signal_power
