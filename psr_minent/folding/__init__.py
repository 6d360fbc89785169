"""The pulse phase of search-mode data against time, from a period, an ephemeris or a predictor."""
