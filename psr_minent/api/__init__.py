"""The public functions that take whatever a user has, and hand it to the steps below.

`measure.py` and `series.py` measure, `sources.py` opens their inputs, and `outputs.py` draws,
tabulates and writes either kind of result.
"""
