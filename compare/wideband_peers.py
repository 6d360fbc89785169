"""PulsePortraiture and fitburst, run on arrays. Neither is part of this project."""

import argparse
import functools
import importlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

_UNUSED = ("psrchive", "pandas", "pytz")  # the peers import these, but their fits need none


def add_options(parser: argparse.ArgumentParser) -> None:
    """Where to find the two."""
    parser.add_argument(
        "--pulse-portraiture",
        default=os.environ.get("PULSE_PORTRAITURE"),
        help="a checkout of its py3 branch, which needs `future`; or $PULSE_PORTRAITURE",
    )
    parser.add_argument(
        "--fitburst",
        default=os.environ.get("FITBURST"),
        help="a checkout of fitburst, which needs PyYAML; or $FITBURST",
    )


def found(folder: str | None) -> str | None:
    """The checkout's absolute path, or None if it is missing."""
    return os.path.abspath(folder) if folder and Path(folder).is_dir() else None


@dataclass(frozen=True)
class Answer:
    """The DM left in the waterfall, its error, and the fit's χ². NaN if the fit failed."""

    dm: float = np.nan
    err: float = np.nan
    chi2: float = np.nan


@contextmanager
def _quietly() -> Iterator[None]:
    sink = io.StringIO()
    with redirect_stdout(sink), redirect_stderr(sink), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@functools.cache
def _module(folder: str, name: str) -> ModuleType:
    import matplotlib

    matplotlib.use("Agg")
    np.sctypeDict.setdefault("complex_", np.complex128)  # a name that NumPy 2 dropped
    absent = [one for one in _UNUSED if one not in sys.modules]
    sys.modules.update({one: ModuleType(one) for one in absent})
    sys.path.append(folder)
    try:
        with _quietly():
            return importlib.import_module(name)
    finally:
        sys.path.remove(folder)
        for one in absent:
            del sys.modules[one]


def pulse_portraiture(
    folder: str,
    waterfall: np.ndarray,
    template: np.ndarray,
    freqs: np.ndarray,
    period: float,
    *,
    start: tuple[float, float] = (0.0, 0.0),
    scattering: tuple[float, float] | None = None,
    fit_index: bool = True,
    sigma: np.ndarray | None = None,
) -> Answer:
    """Its wideband fit of a roughly dedispersed `waterfall` (nchan, nbin).

    template: (nbin,) or (nchan, nbin), unscattered.
    start: the first guess of the phase at the mean frequency, in turns, and of the DM left.
    scattering: the first guess of τ there, in turns, and of its index. Given this, τ is fitted.
    fit_index: whether the index is fitted too.
    sigma: (nchan,) the noise of a sample; by default it measures that.
    """
    library = _module(folder, "pptoaslib")
    tau, index = scattering or (0.0, -4.0)
    free = int(scattering is not None)
    with _quietly():
        try:
            fit = library.fit_portrait_full(
                np.array(waterfall, float),
                np.array(np.broadcast_to(template, waterfall.shape), float),
                [*start, 0.0, np.log10(tau) if free else 0.0, index],
                period,
                freqs,
                nu_fits=[freqs.mean()] * 3,
                nu_outs=[freqs.mean()] * 3,
                errs=sigma,
                fit_flags=[1, 1, 0, free, int(free and fit_index)],
                log10_tau=bool(free),
            )
        except (ValueError, np.linalg.LinAlgError):  # when τ runs off to zero
            return Answer()
    return Answer(float(fit.DM), float(fit.DM_err), float(fit.chi2))


def fitburst(
    folder: str,
    waterfall: np.ndarray,
    freqs: np.ndarray,
    period: float,
    components: Sequence[tuple[float, float, float, float]],
    *,
    scattering: tuple[float, float] | None = None,
    smearing_dm: float = 0.0,
) -> Answer:
    """Its fit of Gaussians to a roughly dedispersed `waterfall`, with even noise and no baseline.

    components: the first guess of each one's phase and σ in turns, height and spectral index.
    scattering: as for `pulse_portraiture`.
    smearing_dm: the DM that smears each channel, which it then models in eight parts.
    """
    modeller = _module(folder, "fitburst.analysis.model").SpectrumModeler
    fitter = _module(folder, "fitburst.analysis.fitter").LSFitter
    count, (tau, index) = len(components), scattering or (0.0, -4.0)
    phases, sigmas, heights, colours = np.array(components).T
    nbin = waterfall.shape[1]
    model = modeller(
        freqs,
        np.arange(nbin) * period / nbin,
        dm_incoherent=smearing_dm,
        factor_freq_upsample=8 if smearing_dm else 1,
        num_components=count,
        is_dedispersed=True,
        is_folded=bool(tau),
    )
    shared = {"dm": 0.0, "dm_index": -2.0, "ref_freq": freqs.mean(), "spectral_running": 0.0}
    shared |= {"scattering_timescale": tau * period, "scattering_index": index}
    model.update_parameters(
        {name: [value] * count for name, value in shared.items()}
        | {
            "amplitude": [0.0] * count,
            "arrival_time": list(phases * period),
            "burst_width": list(sigmas * period),
            "spectral_index": list(colours),
        }
    )
    with _quietly():
        model.update_parameters({"amplitude": list(np.log10(heights))})
        guess = model.compute_model()
        scale = abs(np.sum(guess * waterfall) / np.sum(guess**2))
        model.update_parameters({"amplitude": list(np.log10(heights * scale))})
        fit = fitter(waterfall, model, np.ones(len(freqs), bool), weighted_fit=False)
        fixed = [] if tau else ["scattering_timescale", "scattering_index"]
        fit.fix_parameter(["dm_index", "spectral_running", *fixed])
        fit.fit()
    told = fit.fit_statistics
    if "bestfit_parameters" not in told:
        return Answer()
    err = (told["bestfit_uncertainties"] or {"dm": [np.nan]})["dm"][0]
    return Answer(float(told["bestfit_parameters"]["dm"][0]), float(err), told["chisq_final"])
