"""Search-mode data, which do not wrap: find a rough DM, then cut the pulses out as rows."""
