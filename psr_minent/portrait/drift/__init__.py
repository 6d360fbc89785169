"""Find out whether a burst drifts down the band, and the DM that aligns each of its sub-bursts.

Start at `fit_drift` in fit.py. See "Drifting bursts" in docs/systematics.md.

    model.py      Sub-bursts, each a Gaussian in time and in frequency.
    search.py     The fits of one, two and more of them.
    fit.py        The DM that those fits give, and the decision whether a drift is established.
    spectrum.py   Whether a burst fills only a part of the band, and so may drift unseen.
    separate.py   The pulse with its sub-bursts set apart, which `entropy` measures.
"""
