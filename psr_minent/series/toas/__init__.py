"""Measure times of arrival (TOAs) at the telescope, from the archives' fits to the template.

arrival_times.py gives each archive a wideband TOA. If ordinary TOAs are wanted, subbands.py adds
the channels for them while the archive is read, and later times each sub-band.
See "TOAs" in docs/timing.md.
"""
