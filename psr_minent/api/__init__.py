"""The public functions that take whatever a user has, and hand it to the steps below.

`measure.py` and `series.py` measure, `sources.py` opens their inputs, `outputs.py` draws and
tabulates either kind of result, and `writing.py` puts it into archives and ephemerides.
"""
