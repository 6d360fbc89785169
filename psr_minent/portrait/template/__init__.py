"""The fit of a template to a portrait. See "The template" in docs/series.md.

standard: `Template`, a standard profile or portrait.
fit: `fit_template`, which gives a `TemplateFit`. Start here.
search: the search of the whole turn, from which that fit starts.
errors: what widens its errors beyond those of χ².
residuals: what it leaves, which shows a change of shape or baseline ripple.
"""
