"""The fit of a template to a pulse, for a phase, a DM and an amplitude in each sub-band.

standard: `Template`, a standard profile or portrait.
reduced_pulse: `ReducedPulse`, a pulse in few enough sub-bands for many to be kept and fitted.
fit: `fit_template`, and the errors of its `TemplateFit`. Start here.
correlation: the pulse's correlation with the template, and the search for its peak.
residuals: what the fit leaves, which shows a change of shape or baseline ripple.

See "The template" in docs/series.md.
"""
