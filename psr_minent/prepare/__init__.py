"""From an Observation to rows that wrap, and their sum: all that needs no pulse.

The user's options come first:

- `selection` applies `--zap`, `--freq-range`, and `--window` on folded data.
- `three_segments` applies `--clean paper`.

Search-mode data are then cut or folded into rows by `search_mode/`. All rows take the same steps:

- `row_spectra` transforms one row, and measures the powers that show RFI in it.
- `align` dedisperses a row's spectra, and takes out a drift in phase.
- `stack` averages the rows, and on the way fills the `cube` in which a drift is sought.
- `hum` finds lone, strong harmonics in that average.
"""
