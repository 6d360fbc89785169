"""From an Observation to rows that wrap, and their sum: all that needs no pulse."""
