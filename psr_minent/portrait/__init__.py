"""One likelihood for every fit to a pulse's sub-bands. A module imports only from those above it.

    data.py           `Portrait`: the sub-bands' harmonics, with their noise.
    screens.py        The shapes of a scattering tail, in `SCREENS`.
    broadening.py     A tail and a channel's smearing, as functions of frequency.
    evolution.py      The modes by which a profile changes with frequency by itself.
    terms.py          The table of all that can be fitted. Add a term here.
    evidence.py       Normal equations, their posterior, and the marginal likelihood.
    model.py          The model. Its profile is free (free_profile.py) or given (given_profile.py).
    fit.py            The Gauss-Newton fit.
    evolving.py       A fitted model's posterior, if its profile may evolve.
    step.py           Where a step may lie between two bands.
    noise.py          A bright pulse's noise, measured again.
    sub_bands.py      The sub-bands that each kind of fit gets.

scattering/ weighs the rival models of one pulse, with a free profile, and drift/ fits a burst's
sub-bursts. systematics/ adds the other effects, and gives each indicator its `err_sys`. template/
fits a given profile, for the `template` indicator, a series and its TOAs.
"""
