"""Find out whether a pulse is scattered, by which screen, and what that does to its DM.

Start at `fit_scattering` in fit.py, which follows "The steps of the fit" in docs/scattering.md.
Each module imports only from those above it in this list.

    screens.py        The shapes of a scattering tail, in `SCREENS`.
    broadening.py     A tail and a channel's smearing, as functions of frequency.
    sub_bands.py      The data that are fitted: a few sub-bands of unit noise.
    portrait.py       The model of those data, with its derivatives and its priors.
    least_squares.py  The normal equations, and the Gauss-Newton fit of a portrait.
    evolution.py      Profile evolution, and the marginal likelihood of a fit that allows for it.
    positivity.py     The penalty on a tail that needs negative flux.
    misfit.py         The test of a fit against the data.
    rival_models.py   Which models are fitted, and where each fit starts.
    scoring.py        Each model's deviance, with its priors.
    weighing.py       The other screens' fits, each model's probability, and each screen's DM.
    fit.py            The decision whether scattering is established.
    descatter.py      The matched filter that undoes a broadening.
    band_delay.py     The search for a delay between two bands of an archive.

`model/uncertainty.py` turns the fit into an indicator's `err_sys`.

These terms are used throughout.

    broadening       A scattering tail, dispersive smearing within a channel, or both.
    model            A choice of screen, or of no tail, and of smearing.
    evolution level  One of the priors on how strongly the profile changes with frequency by
                     itself. Level 0 allows no change.
    deviance         -2 ln of a probability, to a constant that all models share. It is on the
                     scale of χ², and lower is likelier.
    variance_scale   The noise's variance over the 1 that `SubBands` is normalised to. It is the
                     square of the pulse's `error_inflation`.
    inflated_scale   `variance_scale` plus the best model's misfit, counted as further noise.

To add a screen:

1. In screens.py, write its kernel H(z) and the derivative d ln H / d ln τ.
2. Give it an entry in `SCREENS`, and lower the other priors so that all still add up to 1. Take
   its prior from the screens that are most like it, which may include "flexible". The fit, the
   weighing, the output and `psr-minent series` all take their screens from there.
3. If its shape has free parameters besides τ, give each a field in `Shape` whose default is 0, a
   prior in `PRIOR_SIGMAS` in portrait.py, and a derivative in the entry's `shape_derivatives`.
   A series counts such a screen in its errors, but never adopts it.
4. Add it to "The screens" in docs/scattering.md.
5. tests/model/test_screens.py checks the derivatives of every entry. To check the kernel too, add
   the tail as a function of time to `tail_of` in tests/model/scattered.py, and add its name to
   the tests that list screens. compare/random_pulsars.py lists the tails that the study simulates.
   Both also have tails that are left out of `SCREENS` on purpose, to test what we do not assume.
"""
