"""The figure of one measurement: its layout, the indicators' curves and the single pulses."""

import math
import os
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ...numerics.formatting import with_error
from ...result import Result, View
from . import DM_UNIT, blank_figure, literal, panels, style, whole_figure

# Heights in inches.
_CURVES_HEIGHT = 2.5  # of each line of indicators
_TITLES_HEIGHT = 1.0  # of such a line if none has a curve
_DATA_HEIGHT = 3.4
_TIME_HEIGHT = 2.8


def result_figure(result: Result, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw a result, in `figure` or in a new one.

    From the top, it has the indicators' curves, the data against frequency, and the data against
    time. A result that was read from JSON has no data to show.
    """
    estimates = result.stacked or result.indicators
    view = result.view
    columns = min(len(estimates), 4 if 5 < len(estimates) <= 8 else 5)
    lines = math.ceil(len(estimates) / columns)
    has_curves = any(estimate.curve for estimate in estimates.values())
    heights = [lines * (_CURVES_HEIGHT if has_curves else _TITLES_HEIGHT)]
    if view:
        heights.append(_DATA_HEIGHT)
    against_time = []
    if view and view.subints is not None:
        against_time.append(panels.draw_subints)
    if result.pulses:
        against_time.append(_draw_pulses)
    if against_time:
        heights.append(_TIME_HEIGHT)

    has_fit = view is not None and view.residual is not None
    figure = blank_figure(figure, (15 if has_fit else 12, sum(heights) + 0.4))
    figure.suptitle(_title(result))
    strips = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]

    if result.reason:
        reason = fill(literal(f"Declined: {result.reason}", most=260), 130)
        strips[0].supxlabel(reason, fontsize=10)
    for index, axes in enumerate(strips[0].subplots(lines, columns, squeeze=False).flat):
        if index < len(estimates):
            _draw_curve(axes, index, result)
        else:
            axes.remove()
    if view:
        _draw_data(strips[1], view, result, list(estimates))
    if against_time:
        lowest = strips[-1].subplots(1, len(against_time), squeeze=False)[0]
        for axes, draw in zip(lowest, against_time):
            draw(axes, result)
    return whole_figure(figure)


def _title(result: Result) -> str:
    """The source, the file's name and the date, as far as they are known."""
    facts = [result.source, os.path.basename(result.file)]
    if result.mjd:
        facts.append(f"MJD {result.mjd:.3f}")
    return "    ".join(literal(fact) for fact in facts if fact)


def _draw_data(strip: SubFigure, view: View, result: Result, names: list[str]) -> None:
    """Draw the waterfalls, what the fit leaves, the RFI mask, and the profiles of these `names`."""
    has_fit = view.residual is not None
    widths = [3, 3, 3, 2.4, 1.3, 4] if has_fit else [3, 3, 1.3, 4]
    before, after, *of_fit, mask, profiles = strip.subplots(1, len(widths), width_ratios=widths)
    first = "Rough" if view.in_seconds else "Header"
    second = "Measured" if result.dm is not None else "Same"
    panels.draw_waterfall(before, view, view.before, f"{first} DM {view.before_dm:.7g}")
    panels.draw_waterfall(after, view, view.after, f"{second} DM {view.after_dm:.7g}")
    panels.hatch_blanked(before, view, view.blanked_before)
    panels.hatch_blanked(after, view, view.blanked_after)
    if has_fit:
        panels.draw_residual(of_fit[0], view, result)
        panels.draw_arrivals(of_fit[1], view)
    panels.draw_mask(mask, view)
    panels.draw_profiles(profiles, view, names)
    before.set_ylabel("Frequency (MHz)")
    for axes in (after, *of_fit, mask):
        axes.set_ylim(before.get_ylim())
        axes.tick_params(labelleft=False)


def _draw_curve(axes: Axes, index: int, result: Result) -> None:
    """Draw the curve of the indicator at this `index`, with its DM and the header's."""
    estimates, header_dm = result.stacked or result.indicators, result.header_dm
    name = list(estimates)[index]
    estimate = estimates[name]
    colour, _ = style(index)
    words = []
    if estimate.dm is not None:
        words.append(with_error(estimate.dm, estimate.err_total))
    if estimate.status != "ok":
        words.append(estimate.status)
    heading = f"{name}, of the sum" if result.stacked else name
    axes.set_title(f"{literal(heading)}\n{', '.join(words)}", fontsize=10, color=colour)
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


def _draw_pulses(axes: Axes, result: Result) -> None:
    """Draw the adopted indicator's DM for each pulse, over the flux curve."""
    flux = axes.twinx()
    indices, fluxes = np.array([(pulse.index, pulse.flux) for pulse in result.pulses]).T
    flux.fill_between(indices, fluxes, step="mid", color="0.85", linewidth=0)
    flux.set_ylabel("Flux (noise σ)", color="0.4")
    flux.set_ylim(min(fluxes.min(), 0), 2.2 * max(fluxes.max(), 1))
    axes.set_zorder(1)
    axes.patch.set_visible(False)
    measured = []
    for pulse in result.pulses:
        estimate = pulse.indicators[result.adopted]
        if estimate.status == "ok":
            measured.append((pulse.index, estimate.dm, estimate.err))
    colour, _ = style(0)
    count = f"{len(measured)} of {len(result.pulses)} {result.row_name}s"
    title = f"{literal(result.adopted)}: {count} measured"
    if measured and result.dm is not None:
        indices, dms, errors = np.array(measured).T
        axes.errorbar(indices, dms, errors, fmt="o", markersize=3, color=colour, linewidth=0.8)
        axes.axhline(result.dm, color=colour, linewidth=0.8)
        title += f", weighted mean {with_error(result.dm, result.err_total)}"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=result.row_name.capitalize(), ylabel=f"DM ({DM_UNIT})")
    axes.ticklabel_format(useOffset=False)
