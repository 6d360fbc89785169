"""Take one `Observation` to a `Result`, and run such jobs in batches.

Start at `measure_observation.measure_observation`, whose steps are in these modules:

- Find the pulse, as a `Detection`. folded.py does so for archives. For search-mode data,
  blind_search.py says where to cut rows, search_mode.py cuts a pulsar's, and burst_choice.py a
  burst's.
- Fit its scattering, and any delay between two bands: scattering.py.
- Run the indicators on it: estimates.py, and paper.py for `entropy-paper` on a burst.
- Measure single pulses: per_pulse.py with row_bands.py, and pulse_means.py for their mean.
  whole_pulses.py puts them together first, if their sweep crosses rows.
- Report: summary.py, and figure_data.py for the arrays that the figure is drawn from.

`measure` calls that by way of guesses.py and refdm.py, which test on the pulse what a reader could
only guess. batch.py runs many files.
"""
