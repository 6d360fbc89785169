"""From a time series, which does not wrap, to rows that can be measured as folded data are.

The file is read in chunks, and the samples pass through these steps:

1. `bandpass` measures each channel's level and noise, once, and leaves out those with RFI.
2. `normalise` scales samples to unit noise, and `missing` finds those that hold no sky.
3. `samples` fills the gaps, blanks other bursts and applies the `zero_dm` filter.
4. `stream` dedisperses the channels by whole samples into sub-bands.
5. `cut_burst` and `cut_pulses` make rows of those, by way of `cut`, or of `fold` for many pulses.

See "Search-mode data" in docs/pulses.md.
"""
