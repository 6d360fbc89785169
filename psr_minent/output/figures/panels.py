"""The panels of a result's figure that show the data: waterfalls, arrival times, mask, profiles."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage

from ...numerics.formatting import with_error
from ...numerics.units import time_unit
from ...result import Result, View
from . import literal, style

_BLANKED_COLOUR = "deepskyblue"  # of what we, and not the file, left out
_HATCHED_FRACTION = 0.25  # of a cell's channels have to be blanked for it to be hatched

# A panel shows the bins above this fraction of the peak and this many σ, and a margin beside them.
_MIN_SHOWN_PEAK_FRACTION = 0.05
_MIN_SHOWN_SIGMAS = 4.5
_MIN_MARGIN_BINS = 16

# A waterfall's colours run from this many σ to this percentile of its cells.
_DARKEST_SIGMAS = -1.5
_BRIGHTEST_PERCENTILE = 99.7


def _time_label(view: View) -> str:
    return "Time (s)" if view.in_seconds else "Phase (turns)"


def _centred(view: View, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axis and `values` (..., ntime) near the pulse, rolled if it straddles phase 0."""
    profile = next(iter(view.profiles.values()))
    size = len(view.axis)
    step = view.axis[1] - view.axis[0]
    peak = int(profile.argmax())
    wraps = not view.in_seconds and step * size > 0.999
    shift = peak - size // 2 if wraps else 0
    min_flux = max(_MIN_SHOWN_PEAK_FRACTION * profile.max(), _MIN_SHOWN_SIGMAS)
    bright = np.flatnonzero(np.roll(profile, -shift) > min_flux)
    start, stop = 0, size
    if bright.size:
        margin = max(int(np.ptp(bright)), _MIN_MARGIN_BINS)
        start = max(bright[0] - margin, 0)
        stop = bright[-1] + margin
    return (view.axis + shift * step)[start:stop], np.roll(values, -shift, axis=-1)[..., start:stop]


def draw_waterfall(axes: Axes, view: View, values: np.ndarray, title: str) -> AxesImage:
    """Draw `values` (nband, ntime) near the pulse, on the colour scale of the aligned waterfall."""
    axis, values = _centred(view, values)
    half = (axis[1] - axis[0]) / 2
    _, aligned = _centred(view, view.after)
    brightest = float(np.nanpercentile(aligned, _BRIGHTEST_PERCENTILE))
    image = axes.imshow(
        values,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap=colormaps["magma"].with_extremes(bad="0.85"),
        vmin=_DARKEST_SIGMAS,
        vmax=max(brightest, 3.0),
        extent=(axis[0] - half, axis[-1] + half, view.band_edges[0], view.band_edges[-1]),
    )
    axes.set_title(title, fontsize=10)
    axes.set_xlabel(_time_label(view))
    axes.locator_params(axis="x", nbins=4)
    return image


def hatch_blanked(axes: Axes, view: View, fractions: np.ndarray | None) -> None:
    """Hatch the cells of a waterfall that were blanked in many of their channels."""
    if fractions is None:
        return
    axis, fractions = _centred(view, fractions)
    blanked = fractions >= _HATCHED_FRACTION
    if not blanked.any():
        return
    half = (axis[1] - axis[0]) / 2
    boxes = []
    for low, high, cells in zip(view.band_edges[:-1], view.band_edges[1:], blanked):
        runs = np.flatnonzero(np.diff(cells, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in runs:
            left = axis[first] - half
            right = axis[stop - 1] + half
            boxes.append([(left, low), (right, low), (right, high), (left, high)])
    hatching = PolyCollection(
        boxes, facecolor="none", edgecolor=_BLANKED_COLOUR, linewidth=0, hatch="//"
    )
    axes.add_collection(hatching, autolim=False)
    axes.set_xlabel(f"{_time_label(view)}\nhatched: blanked")


def draw_residual(axes: Axes, view: View, result: Result) -> None:
    """Draw what the fitted profile leaves, which is only noise if it describes the whole band."""
    assert view.residual is not None
    title = "Residual"
    fit = result.scattering
    if fit and (fit.undone or result.adopted == "scatter"):
        name, unit = time_unit(fit.tau)
        title += f", τ = {fit.tau / unit:.3g} {name} ({fit.screen})"
    _, residual = _centred(view, view.residual)
    limit = max(float(np.nanpercentile(abs(residual), _BRIGHTEST_PERCENTILE)), 5.0)
    image = draw_waterfall(axes, view, view.residual, title)
    image.set(cmap=colormaps["RdBu_r"].with_extremes(bad="0.85"), clim=(-limit, limit))
    axes.set_xlabel(f"{_time_label(view)}\nblue to red: ±{limit:.0f}σ")


def draw_arrivals(axes: Axes, view: View) -> None:
    """Draw each sub-band's delay from the mean profile, and what the fitted model predicts."""
    assert view.arrivals is not None
    arrivals = view.arrivals
    reach = 1.3 * np.quantile(abs(arrivals.times) + arrivals.errs, 0.9)
    name, unit = time_unit(reach) if view.in_seconds else ("milliturns", 1e-3)
    axes.axvline(0, color="0.8", linewidth=0.8)
    axes.errorbar(
        arrivals.times / unit,
        arrivals.freqs,
        xerr=arrivals.errs / unit,
        fmt="ko",
        ms=2.5,
        linewidth=0.8,
    )
    axes.plot(arrivals.model / unit, arrivals.freqs, color=style(0)[0], linewidth=1.2)
    reach = max(reach, 1.1 * abs(arrivals.model).max()) / unit
    axes.set_xlim(-reach, reach)
    axes.set_title("Arrival times", fontsize=10)
    axes.set_xlabel(f"Delay ({name})\nline: the fit")
    axes.locator_params(axis="x", nbins=4)


def draw_mask(axes: Axes, view: View) -> None:
    """Draw what RFI cleaning did to the weights, against time and frequency."""
    freqs = view.mask_freqs
    edges = np.concatenate(
        [view.band_edges[:1], (freqs[1:] + freqs[:-1]) / 2, view.band_edges[-1:]]
    )
    colours = colormaps["Reds_r"].with_extremes(bad="0.85", over="white")
    axes.pcolormesh(
        np.linspace(0, 1, len(view.mask) + 1),
        edges,
        view.mask.T,
        cmap=colours,
        vmin=-0.3,
        vmax=0.999,
        rasterized=True,
    )
    axes.set_title("RFI mask", fontsize=10)
    key = ["Pulses" if view.in_seconds else "Sub-integrations", "red: RFI", "grey: no data"]
    if view.partial is not None and view.partial.any():
        marked = np.where(view.partial, 1, np.nan)[:, None]
        axes.pcolormesh(
            [0, 1], edges, marked, cmap=ListedColormap([_BLANKED_COLOUR]), rasterized=True
        )
        key.append("blue: pulse is cut")
    axes.set_xlabel("\n".join(key), fontsize=8)
    axes.set_xticks([])


def draw_profiles(axes: Axes, view: View, names: list[str]) -> None:
    """Draw the profile at each indicator's DM. Its place in `names` gives its colour."""
    for name, values in reversed(list(view.profiles.items())):
        colour = style(names.index(name))[0] if name in names else "0.3"
        axes.plot(*_centred(view, values), color=colour, linewidth=1, label=literal(name))
    axes.set_title("Profile at each DM", fontsize=10)
    axes.set(xlabel=_time_label(view), ylabel="Flux (noise σ)")
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False, fontsize=8, reverse=True)


def draw_subints(axes: Axes, result: Result) -> None:
    """Draw the whole turn against time, as it was folded, and the drift that was taken out."""
    view = result.view
    assert view and view.subints is not None and view.subint_edges is not None
    size = len(view.axis)
    step = view.axis[1] - view.axis[0]
    peak = int(next(iter(view.profiles.values())).argmax())
    edges = view.axis[peak] + step * (np.arange(size + 1) - size // 2 - 0.5)
    values = np.roll(view.subints, size // 2 - peak, axis=1)
    top = max(float(np.percentile(values, _BRIGHTEST_PERCENTILE)), 3.0)
    axes.pcolormesh(
        edges,
        view.subint_edges,
        values,
        cmap="magma",
        vmin=_DARKEST_SIGMAS,
        vmax=top,
        rasterized=True,
    )
    title = "Sub-integrations"
    if result.best_period:
        title += f": best period {with_error(result.best_period, result.best_period_err)} s"
    if view.drift is not None:
        times = (view.subint_edges[1:] + view.subint_edges[:-1]) / 2
        axes.plot(view.axis[peak] + view.drift, times, "c--", linewidth=0.8)
        title += ", aligned along the dashes"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=_time_label(view), ylabel="Elapsed (s)", xlim=edges[[0, -1]])
