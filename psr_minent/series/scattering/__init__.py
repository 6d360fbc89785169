"""Fit a scattering time τ that changes from epoch to epoch, so that it does not pass for a DM.

An epoch's τ is the template's times exp(x). The code calls x `log_tau_ratio`, and the rms of x
among the epochs its `spread`.

Start at `steps.align_with_scattering`, which follows "Changing scattering" in docs/series.md:

1. Find the tails that the template may have: candidates.py.
2. Weigh whether τ changes, and by how much: weighing.py.
3. Fit each epoch's x with its phase and DM: epoch_fit.py.
4. Fit the template's tail again, to the changes: refit_tail.py.
5. Allow for a delay that follows τ: hidden_delay.py.

tail.py defines the `Tail` that they pass on. Steps 2 to 4 use epoch_fit.py's model of an epoch.
"""
