"""Find the pulse in rows of data, clean RFI from around it, and say whether to believe it.

Start at `locate.locate`. It takes `Rows` and returns a `Detection` (detection.py), by the steps
that are numbered in docs/detection.md:

1. Stack the rows: stacking.py.
2. Search: looks.py, with the matched filter of search.py, on data from conditioning.py.
3. Examine the candidates: examine.py cleans around each with the tools in rfi/, evidence.py
   measures it, and checks.py tests it.
4. Choose: choose.py, and rivals.py for aliases.
5. Follow the drift in period: follow.py, with the search of drift.py and the fit of drift_fit.py.
6. Flag bad sub-integrations: locate.py, with rfi/bad_rows.py.
7. Warn: locate.py.

The steps share what is known beforehand (prior.py), where to look (settings.py) and what a test
may say (verdict.py).

Search-mode data first need a blind search that says where to cut rows: fold.py for a pulsar, and
bursts.py for bursts, with dm_time.py and burst_peaks.py. pipeline/burst_choice.py then cuts out
each candidate, calls `locate` and the further tests of burst_checks.py, and chooses among them.
blends.py measures whether a burst's peaks share one DM.

To add a test that declines RFI:

1. Write a function that returns a `Verdict` if the test is failed, and None if it is passed.
2. List it in `CHECKS` in checks.py for any candidate, or in `BURST_CHECKS` in burst_checks.py for
   bursts alone. The first test that fails gives the verdict, so put it before any that it is to
   overrule.
3. If it needs a costly number, make that a field of `Evidence`, and measure it in
   `gather_evidence`. Most single pulses of `--per-pulse` are judged on the defaults of `Evidence`,
   so they pass such a test.

Other code reads only what a verdict declares, and never asks which test gave it. "Adding a test"
in docs/detection.md says where a new test reaches, and where it does not. To flag bad data in
place of declining the candidate, see rfi/.
"""
