"""Figures of measured DMs against the catalogue, and against epoch."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from ...catalogue.comparison import OUTLIER_PERCENT, Comparison, PulsarComparison
from . import DM_UNIT, literal, style

_MOST_NAMES = 100  # along the axis; beyond that only the outliers are named


def comparison_figure(comparison: Comparison, title: str | None = None) -> Figure:
    """Measured against catalogue DM, and the differences in per cent and in errors."""
    rows = sorted(comparison.rows, key=lambda row: row.pulsar.dm or 0)
    names = list(dict.fromkeys(name for row in rows for name in row.indicators))
    figure = Figure(figsize=(float(np.clip(7 + 0.16 * len(rows), 11, 22)), 6), layout="constrained")
    figure.suptitle(
        title or f"Barycentric DMs against the ATNF catalogue {literal(comparison.version)}"
    )
    axes = figure.subplot_mosaic(
        [["dm", "percent"], ["dm", "sigma"]], width_ratios=[2, 3 + len(rows) / 30]
    )
    for index, name in enumerate(names):
        colour, marker = style(index)
        shift = 0.6 * ((index + 0.5) / len(names) - 0.5)
        points = [
            (
                place + shift,
                row.pulsar.dm,
                d.dm,
                d.err,
                d.percent,
                np.hypot(d.err, row.pulsar.err or 0),
                d.sigma,
            )
            for place, row in enumerate(rows)
            if (d := row.indicators.get(name)) and d.percent is not None
        ]
        x, reference, dm, err, percent, both, sigma = np.array(points).reshape(-1, 7).T
        look = {"fmt": marker, "color": colour, "markersize": 3.5, "linewidth": 0.8}
        axes["dm"].errorbar(reference, dm, err, label=literal(name), **look)  # type: ignore[arg-type]
        axes["percent"].errorbar(x, percent, 100 * both / abs(reference), **look)  # type: ignore[arg-type]
        axes["sigma"].errorbar(x, sigma, **look)  # type: ignore[arg-type]

    references = [row.pulsar.dm for row in rows if row.pulsar.dm and row.pulsar.dm > 0] or [1.0]
    ends = min(references) / 1.5, max(references) * 1.5
    axes["dm"].plot(ends, ends, color="0.6", linewidth=0.8, zorder=0)
    axes["dm"].set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    for axis in (axes["dm"].xaxis, axes["dm"].yaxis):
        axis.set(major_formatter="{x:g}", minor_formatter=LogFormatter())
    axes["dm"].set(xlabel=f"Reference DM ({DM_UNIT})", ylabel=f"Measured DM ({DM_UNIT})")
    if names:
        axes["dm"].legend(frameon=False)
    outliers = comparison.outliers
    for key, band, label in (("percent", OUTLIER_PERCENT, "(%)"), ("sigma", 1.0, "(σ)")):
        axes[key].axhspan(-band, band, color="0.92", zorder=0)
        axes[key].axhline(0, color="0.6", linewidth=0.8, zorder=0)
        axes[key].set_yscale("symlog", linthresh=1)
        reach = 2 * np.nan_to_num(np.abs(axes[key].dataLim.intervaly), posinf=0).max(initial=1)
        axes[key].set_ylim(-reach, reach)
        axes[key].yaxis.set_major_formatter("{x:g}")
        axes[key].set(
            ylabel=f"Difference {label}", xlim=(-0.6, len(rows) - 0.4 + (not rows)), xticks=[]
        )
    axes["percent"].set_title(
        f"Red names: over {OUTLIER_PERCENT}% and over 1σ from the reference", fontsize=9
    )
    named = [
        (i, r.pulsar.name)
        for i, r in enumerate(rows)
        if len(rows) <= _MOST_NAMES or r.pulsar.name in outliers
    ]
    axes["sigma"].set_xticks(
        [i for i, _ in named], [literal(n) for _, n in named], rotation=90, fontsize=8
    )
    for tick, (_, name) in zip(axes["sigma"].get_xticklabels(), named):
        tick.set_color("#C00000" if name in outliers else "black")
    return figure


def epoch_figure(row: PulsarComparison, version: str) -> Figure:
    """One pulsar's DMs against MJD."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for index, name in enumerate(row.indicators):
        points = [
            (m.mjd, m.dm, m.err_total)
            for m in row.measurements
            if m.indicator == name and m.mjd is not None
        ]
        colour, marker = style(index)
        mjd, dm, err = np.array(points).reshape(-1, 3).T
        axes.errorbar(
            mjd, dm, err, fmt=marker, color=colour, markersize=4, linewidth=0.8, label=literal(name)
        )
    reference, spread = row.pulsar.dm or 0.0, row.pulsar.err or 0.0
    axes.axhline(reference, color="0.4", linewidth=0.8, label=f"ATNF {literal(version)}")
    axes.axhspan(reference - spread, reference + spread, color="0.9", zorder=0)
    kind = "Barycentric DM" if row.barycentric else "DM, partly topocentric"
    axes.set(title=literal(row.pulsar.name), xlabel="MJD", ylabel=f"{kind} ({DM_UNIT})")
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False, fontsize=8)
    return figure
