"""The reader of PSRFITS, in fold mode and search mode.

fitsfile: the layout of any FITS file, and the reading of its cards and cells.
headers: `Psrfits`, which takes each fact from the header that PSRCHIVE would take it from.
fold, search: the `Observation` in a file of each mode.
predictor_tables: a fold-mode file's phase predictor, and its folding periods.
clock: the time of each row's bin 0, for TOAs and for joining bands.
search_rows: where the rows of a search-mode file lie in time.

See "Archives" and "Search-mode files" in docs/formats.md.
"""
