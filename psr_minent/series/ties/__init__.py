"""Give each epoch one DM, from the DMs within its bands and the phases between them.

Each receiver's template is off by an unknown DM, and each set-up (a receiver with one back end) by
an unknown phase. These offsets are constant, so they are fitted with all the epochs at once.

- offsets.py holds the offsets and their covariance.
- zero_point.py gives the receivers' offsets their first values.
- measurements.py gives each band's DM and phase, which phases.py puts on one clock.
- solve.py is the path through the fit. It counts whole turns with unwrap.py, fits with
  least_squares.py, and unties the epochs that do not fit.

See "The zero point" and "Joined bands" in docs/series.md.
"""
