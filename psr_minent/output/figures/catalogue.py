"""Figures of measured DMs against the catalogue's, and against epoch. See docs/atnf.md."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from ...catalogue.comparison import OUTLIER_PERCENT, OUTLIER_SIGMAS, Comparison, PulsarComparison
from . import DM_UNIT, literal, style

# With more pulsars than this, only the outliers are named along the axis.
_MAX_NAMED_PULSARS = 100
# The indicators' points are spread over this fraction of the step from one pulsar to the next.
_INDICATOR_SPREAD = 0.6
# The axes of DM reach this factor beyond the lowest and the highest DM in the catalogue.
_DM_MARGIN_FACTOR = 1.5
_OUTLIER_COLOUR = "#C00000"


class _ComparisonPanels(NamedTuple):
    """The panels of measured against catalogue DM, and of the differences in per cent and in σ."""

    dm: Axes
    percent: Axes
    sigma: Axes


def comparison_figure(comparison: Comparison, title: str | None = None) -> Figure:
    """Draw measured against catalogue DM, and each pulsar's differences in per cent and in σ."""
    pulsars = sorted(comparison.pulsars, key=lambda compared: compared.pulsar.dm or 0)
    indicators = list(dict.fromkeys(name for compared in pulsars for name in compared.indicators))
    width_inches = float(np.clip(7 + 0.16 * len(pulsars), 11, 22))
    figure = Figure(figsize=(width_inches, 6), layout="constrained")
    figure.suptitle(
        title or f"Barycentric DMs against the ATNF catalogue {literal(comparison.version)}"
    )
    axes = figure.subplot_mosaic(
        [["dm", "percent"], ["dm", "sigma"]], width_ratios=[2, 3 + len(pulsars) / 30]
    )
    panels = _ComparisonPanels(dm=axes["dm"], percent=axes["percent"], sigma=axes["sigma"])

    for index, indicator in enumerate(indicators):
        x_shift = _INDICATOR_SPREAD * ((index + 0.5) / len(indicators) - 0.5)
        _draw_indicator(panels, pulsars, indicator, style_index=index, x_shift=x_shift)
    _finish_dm_panel(panels.dm, pulsars)
    if indicators:
        panels.dm.legend(frameon=False)
    _finish_difference_panel(panels.percent, "%", OUTLIER_PERCENT, len(pulsars))
    _finish_difference_panel(panels.sigma, "σ", OUTLIER_SIGMAS, len(pulsars))
    panels.percent.set_title(
        f"Red names: over {OUTLIER_PERCENT}% and over {OUTLIER_SIGMAS:g}σ from the reference",
        fontsize=9,
    )
    _name_pulsars(panels.sigma, pulsars, comparison.outliers)
    return figure


def _draw_indicator(
    panels: _ComparisonPanels,
    pulsars: Sequence[PulsarComparison],
    indicator: str,
    style_index: int,
    x_shift: float,
) -> None:
    """Draw one indicator's points in all three panels. A catalogue DM of 0 gets no point."""
    positions = [
        position
        for position, compared in enumerate(pulsars)
        if indicator in compared.indicators and compared.indicators[indicator].percent is not None
    ]
    differences = [pulsars[position].indicators[indicator] for position in positions]
    references = [pulsars[position].pulsar for position in positions]

    x = np.array(positions) + x_shift
    reference_dms = np.array([reference.dm for reference in references])
    reference_errors = np.array([reference.err or 0.0 for reference in references])
    dms = np.array([difference.dm for difference in differences])
    errors = np.array([difference.err for difference in differences])
    percents = np.array([difference.percent for difference in differences])
    percent_errors = 100 * np.hypot(errors, reference_errors) / abs(reference_dms)
    sigmas = np.array([difference.sigma for difference in differences])

    colour, marker = style(style_index)
    look: dict[str, Any] = {"fmt": marker, "color": colour, "markersize": 3.5, "linewidth": 0.8}
    panels.dm.errorbar(reference_dms, dms, errors, label=literal(indicator), **look)
    panels.percent.errorbar(x, percents, percent_errors, **look)
    panels.sigma.errorbar(x, sigmas, **look)


def _finish_dm_panel(axes: Axes, pulsars: Sequence[PulsarComparison]) -> None:
    """Give the panel of measured against catalogue DM its line of equality and its log axes."""
    catalogue_dms = [compared.pulsar.dm for compared in pulsars]
    positive_dms = [dm for dm in catalogue_dms if dm is not None and dm > 0]
    limits = (
        min(positive_dms, default=1.0) / _DM_MARGIN_FACTOR,
        max(positive_dms, default=1.0) * _DM_MARGIN_FACTOR,
    )
    axes.plot(limits, limits, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter="{x:g}", minor_formatter=LogFormatter())
    axes.set(xlabel=f"Reference DM ({DM_UNIT})", ylabel=f"Measured DM ({DM_UNIT})")


def _finish_difference_panel(axes: Axes, unit: str, outlier_limit: float, npulsar: int) -> None:
    """Shade where a difference is too small for an outlier, and make the axis symmetric about 0."""
    axes.axhspan(-outlier_limit, outlier_limit, color="0.92", zorder=0)
    axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.set_yscale("symlog", linthresh=1)
    extremes = np.nan_to_num(np.abs(axes.dataLim.intervaly), posinf=0)
    y_limit = 2 * extremes.max(initial=1)
    axes.set_ylim(-y_limit, y_limit)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(ylabel=f"Difference ({unit})", xlim=(-0.6, max(npulsar, 1) - 0.4), xticks=[])


def _name_pulsars(
    axes: Axes, pulsars: Sequence[PulsarComparison], outliers: Collection[str]
) -> None:
    """Write the pulsars' names along the x axis, with the outliers' in red."""
    names = dict(enumerate(compared.pulsar.name for compared in pulsars))
    if len(pulsars) > _MAX_NAMED_PULSARS:
        names = {position: name for position, name in names.items() if name in outliers}
    labels = [literal(name) for name in names.values()]
    axes.set_xticks(list(names), labels, rotation=90, fontsize=8)
    for label, name in zip(axes.get_xticklabels(), names.values()):
        label.set_color(_OUTLIER_COLOUR if name in outliers else "black")


def epoch_figure(compared: PulsarComparison, version: str) -> Figure:
    """Draw one pulsar's DMs against MJD, over its DM in this `version` of the catalogue."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for index, indicator in enumerate(compared.indicators):
        dated = [
            measurement
            for measurement in compared.measurements
            if measurement.indicator == indicator and measurement.mjd is not None
        ]
        colour, marker = style(index)
        axes.errorbar(
            np.array([measurement.mjd for measurement in dated]),
            np.array([measurement.dm for measurement in dated]),
            np.array([measurement.err_total for measurement in dated]),
            fmt=marker,
            color=colour,
            markersize=4,
            linewidth=0.8,
            label=literal(indicator),
        )
    catalogue_dm = compared.pulsar.dm or 0.0
    catalogue_err = compared.pulsar.err or 0.0
    axes.axhline(catalogue_dm, color="0.4", linewidth=0.8, label=f"ATNF {literal(version)}")
    axes.axhspan(catalogue_dm - catalogue_err, catalogue_dm + catalogue_err, color="0.9", zorder=0)
    quantity = "Barycentric DM" if compared.is_barycentric else "DM, partly topocentric"
    axes.set(title=literal(compared.pulsar.name), xlabel="MJD", ylabel=f"{quantity} ({DM_UNIT})")
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False, fontsize=8)
    return figure
