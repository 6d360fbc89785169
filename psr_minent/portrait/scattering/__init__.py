"""Find out whether a pulse is scattered, by which screen, and what that does to its DM.

Start at `fit_scattering` in fit.py, which follows "The steps of the fit" in docs/scattering.md.
Each module imports only from those above it in this list.

    positivity.py     The penalty on a tail that needs negative flux.
    misfit.py         The test of a fit against the data.
    trial_tails.py    What a tail would do to a fit that has none, and the error from that.
    rival_models.py   Which models are fitted, and where each fit starts.
    scoring.py        Each model's deviance, with its priors.
    weighing.py       The other screens' fits, each model's probability, and each screen's DM.
    fit.py            The decision whether scattering is established.
    descatter.py      The matched filter that undoes a broadening.
    band_delay.py     The search for a delay between two bands of an archive.

These terms are used throughout.

    broadening       A scattering tail, dispersive smearing within a channel, or both.
    model            A choice of screen, or of no tail, and of smearing.
    variance_scale   The noise's variance over the 1 that a `Portrait` is normalised to. It is the
                     square of the pulse's `error_inflation`.
    inflated_scale   `variance_scale` plus the best model's misfit, counted as further noise.
"""
