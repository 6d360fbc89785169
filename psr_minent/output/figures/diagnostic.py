"""The figure of one measurement."""

import os
from collections.abc import Mapping
from textwrap import fill

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ...errors import PathLike
from ...numerics.units import time_unit
from ...result import Estimate, Result, View
from ..table import with_error
from . import DM_UNIT, literal, save, style

_BLANKED = "deepskyblue"  # the colour of what we, and not the file, left out
_HATCHED_FRACTION = 0.25  # of a cell's channels


def plot(result: Result, path: PathLike | None = None) -> Figure:
    """Draw each indicator's curve, the waterfalls, the profiles, the mask, and phase against time.

    The figure is returned, and saved if `path` (.png, .pdf or .svg) is given.
    """
    estimates = result.stacked or result.indicators
    columns = min(len(estimates), 4 if 5 < len(estimates) <= 8 else 5)
    lines = -(-len(estimates) // columns)
    top_height = lines * (2.5 if any(one.curve for one in estimates.values()) else 1.0)
    timed = result.view is not None and result.view.subints is not None
    heights = [
        top_height,
        *[3.4] * bool(result.view),
        *[2.8] * (timed or bool(result.pulses)),
    ]
    fitted = result.view is not None and result.view.residual is not None
    figure = Figure(figsize=(15 if fitted else 12, sum(heights) + 0.4), layout="constrained")
    facts = [result.source, os.path.basename(result.file), result.mjd and f"MJD {result.mjd:.3f}"]
    figure.suptitle("    ".join(literal(fact) for fact in facts if fact))
    panels = iter(figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat)

    top = next(panels)
    if result.reason:
        top.supxlabel(fill(literal(f"Declined: {result.reason}", most=260), 130), fontsize=10)
    for index, axes in enumerate(top.subplots(lines, columns, squeeze=False).flat):
        if index < len(estimates):
            _curve(axes, index, estimates, result.header_dm)
        else:
            axes.remove()
    if view := result.view:
        widths = [3, 3, *[3, 2.4] * fitted, 1.3, 4]
        before, after, *fit, mask, profiles = next(panels).subplots(
            1, len(widths), width_ratios=widths
        )
        first = "Rough" if view.in_seconds else "Header"
        second = "Measured" if result.dm is not None else "Same"
        _waterfall(before, view, view.before, f"{first} DM {view.before_dm:.7g}")
        _waterfall(after, view, view.after, f"{second} DM {view.after_dm:.7g}")
        _hatch_blanked(before, view, view.blanked_before)
        _hatch_blanked(after, view, view.blanked_after)
        if fit:
            _residual(fit[0], view, result)
            _arrivals(fit[1], view)
        _mask(mask, view)
        _profiles(profiles, view, list(estimates))
        before.set_ylabel("Frequency (MHz)")
        for axes in (after, *fit, mask):
            axes.set_ylim(before.get_ylim())
            axes.tick_params(labelleft=False)
    if lower := [_subints] * timed + [_pulses] * bool(result.pulses):
        for axes, draw in zip(next(panels).subplots(1, len(lower), squeeze=False).flat, lower):
            draw(axes, result)
    if path is not None:
        save(figure, path)
    return figure


def _curve(axes: Axes, index: int, estimates: Mapping[str, Estimate], header_dm: float) -> None:
    name = list(estimates)[index]
    estimate, colour = estimates[name], style(index)[0]
    words = [with_error(estimate.dm, estimate.err_total)] * (estimate.dm is not None)
    words += [estimate.status] * (estimate.status != "ok")
    axes.set_title(f"{literal(name)}\n{', '.join(words)}", fontsize=10, color=colour)
    if estimate.curve is None:
        axes.set_axis_off()
        return
    axes.plot(estimate.curve.dms, estimate.curve.values, color=colour, linewidth=1.2)
    if estimate.dm is not None:
        err = estimate.err_total or 0
        low = estimate.dm - err if estimate.low is None else estimate.low
        high = estimate.dm + err if estimate.high is None else estimate.high
        axes.axvspan(low, high, color=colour, alpha=0.25, linewidth=0)
        axes.axvline(estimate.dm, color=colour, linewidth=0.8)
    axes.axvline(header_dm, color="0.4", linestyle=":", linewidth=1, label="header")
    axes.set_xlim(estimate.curve.dms[0], estimate.curve.dms[-1])
    if index == 0 and estimate.curve.dms[0] < header_dm < estimate.curve.dms[-1]:
        axes.legend(frameon=False, fontsize=8)
    axes.set(xlabel=f"DM ({DM_UNIT})", ylabel=literal(estimate.curve.label))
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=4)


def _time_label(view: View) -> str:
    return "Time (s)" if view.in_seconds else "Phase (turns)"


def _centred(view: View, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axis and `values` (..., ntime) near the pulse, rolled if it straddles phase 0."""
    profile, size = next(iter(view.profiles.values())), len(view.axis)
    step, peak = view.axis[1] - view.axis[0], int(profile.argmax())
    wraps = not view.in_seconds and step * size > 0.999
    shift = peak - size // 2 if wraps else 0
    bright = np.flatnonzero(np.roll(profile, -shift) > max(0.05 * profile.max(), 4.5))
    start, stop = 0, size
    if bright.size:
        margin = max(int(np.ptp(bright)), 16)
        start, stop = max(bright[0] - margin, 0), bright[-1] + margin
    return (view.axis + shift * step)[start:stop], np.roll(values, -shift, axis=-1)[..., start:stop]


def _waterfall(axes: Axes, view: View, values: np.ndarray, title: str) -> AxesImage:
    axis, values = _centred(view, values)
    half = (axis[1] - axis[0]) / 2
    image = axes.imshow(
        values,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap=colormaps["magma"].with_extremes(bad="0.85"),
        vmin=-1.5,
        vmax=max(float(np.nanpercentile(_centred(view, view.after)[1], 99.7)), 3.0),
        extent=(axis[0] - half, axis[-1] + half, view.band_edges[0], view.band_edges[-1]),
    )
    axes.set_title(title, fontsize=10)
    axes.set_xlabel(_time_label(view))
    axes.locator_params(axis="x", nbins=4)
    return image


def _hatch_blanked(axes: Axes, view: View, fractions: np.ndarray | None) -> None:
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
        for first, stop in np.flatnonzero(np.diff(cells, prepend=False, append=False)).reshape(
            -1, 2
        ):
            left, right = axis[first] - half, axis[stop - 1] + half
            boxes.append([(left, low), (right, low), (right, high), (left, high)])
    hatching = PolyCollection(boxes, facecolor="none", edgecolor=_BLANKED, linewidth=0, hatch="//")
    axes.add_collection(hatching, autolim=False)
    axes.set_xlabel(f"{_time_label(view)}\nhatched: blanked")


def _residual(axes: Axes, view: View, result: Result) -> None:
    """Noise, if one profile with the broadening that was undone describes the whole band."""
    assert view.residual is not None
    title = "Residual"
    if (fit := result.scattering) and (fit.undone or result.adopted == "scatter"):
        name, unit = time_unit(fit.tau)
        title += f", τ = {fit.tau / unit:.3g} {name} ({fit.screen})"
    limit = max(float(np.nanpercentile(abs(_centred(view, view.residual)[1]), 99.7)), 5.0)
    image = _waterfall(axes, view, view.residual, title)
    image.set(cmap=colormaps["RdBu_r"].with_extremes(bad="0.85"), clim=(-limit, limit))
    axes.set_xlabel(f"{_time_label(view)}\nblue to red: ±{limit:.0f}σ")


def _arrivals(axes: Axes, view: View) -> None:
    assert view.arrivals is not None
    found = view.arrivals
    reach = 1.3 * np.quantile(abs(found.times) + found.errs, 0.9)
    name, unit = time_unit(reach) if view.in_seconds else ("milliturns", 1e-3)
    axes.axvline(0, color="0.8", linewidth=0.8)
    axes.errorbar(
        found.times / unit, found.freqs, xerr=found.errs / unit, fmt="ko", ms=2.5, linewidth=0.8
    )
    axes.plot(found.model / unit, found.freqs, color=style(0)[0], linewidth=1.2)
    reach = max(reach, 1.1 * abs(found.model).max()) / unit
    axes.set_xlim(-reach, reach)
    axes.set_title("Arrival times", fontsize=10)
    axes.set_xlabel(f"Delay ({name})\nline: the fit")
    axes.locator_params(axis="x", nbins=4)


def _mask(axes: Axes, view: View) -> None:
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
        axes.pcolormesh([0, 1], edges, marked, cmap=ListedColormap([_BLANKED]), rasterized=True)
        key.append("blue: pulse is cut")
    axes.set_xlabel("\n".join(key), fontsize=8)
    axes.set_xticks([])


def _profiles(axes: Axes, view: View, names: list[str]) -> None:
    for name, values in reversed(list(view.profiles.items())):
        colour = style(names.index(name))[0] if name in names else "0.3"
        axes.plot(*_centred(view, values), color=colour, linewidth=1, label=literal(name))
    axes.set_title("Profile at each DM", fontsize=10)
    axes.set(xlabel=_time_label(view), ylabel="Flux (noise σ)")
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=False, fontsize=8, reverse=True)


def _subints(axes: Axes, result: Result) -> None:
    """The whole turn against time, as it was folded, and the drift that was taken out."""
    view = result.view
    assert view and view.subints is not None and view.subint_edges is not None
    size, step = len(view.axis), view.axis[1] - view.axis[0]
    peak = int(next(iter(view.profiles.values())).argmax())
    edges = view.axis[peak] + step * (np.arange(size + 1) - size // 2 - 0.5)
    values = np.roll(view.subints, size // 2 - peak, axis=1)
    top = max(float(np.percentile(values, 99.7)), 3.0)
    axes.pcolormesh(
        edges, view.subint_edges, values, cmap="magma", vmin=-1.5, vmax=top, rasterized=True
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


def _pulses(axes: Axes, result: Result) -> None:
    """The adopted indicator's DM for each pulse, over the flux curve."""
    flux = axes.twinx()
    indices, fluxes = np.array([(pulse.index, pulse.flux) for pulse in result.pulses]).T
    flux.fill_between(indices, fluxes, step="mid", color="0.85", linewidth=0)
    flux.set_ylabel("Flux (noise σ)", color="0.4")
    flux.set_ylim(min(fluxes.min(), 0), 2.2 * max(fluxes.max(), 1))
    axes.set_zorder(1)
    axes.patch.set_visible(False)
    each = [(pulse.index, pulse.indicators[result.adopted]) for pulse in result.pulses]
    good = np.array([(index, one.dm, one.err) for index, one in each if one.status == "ok"])
    colour = style(0)[0]
    title = f"{literal(result.adopted)}: {len(good)} of {len(each)} pulses measured"
    if good.size and result.dm is not None:
        axes.errorbar(
            good[:, 0], good[:, 1], good[:, 2], fmt="o", markersize=3, color=colour, linewidth=0.8
        )
        axes.axhline(result.dm, color=colour, linewidth=0.8)
        title += f", weighted mean {with_error(result.dm, result.err_total)}"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel="Pulse", ylabel=f"DM ({DM_UNIT})")
    axes.ticklabel_format(useOffset=False)
