"""Figures of a series: DM against time, and one epoch against the template."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ...model.scattering.screens import SCREENS
from ...numerics.formatting import with_error
from ...numerics.sky import locate_sun, sun_angle_at_conjunction
from ...numerics.units import time_unit
from ...output.figures import DM_UNIT, blank_figure, literal, style, whole_figure
from ..types import NEAR_SUN, DmSeries, Epoch

_SUN = "#E69F00"
_J2000, _YEAR = 51544.5, 365.25
_YEARS = 1.5  # a series that is longer than this gets an axis of years


def series_figure(series: DmSeries, figure: Figure | SubFigure | None = None) -> Figure:
    """DM against MJD, over the scattering time if any was measured.

    The times near the Sun are shaded, and declined epochs are ticked.
    """
    has_tau = any(member.tau for epoch in series.epochs for member in epoch.members)
    figure = blank_figure(figure, (9, 6.2 if has_tau else 4.6))
    heights = [5, 2] if has_tau else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    axes, points, zero = panels[0], series.points(), series.zero_point
    groups = (
        ("epoch", style(0)[0], "o", False),
        (f"within {NEAR_SUN:.0f}° of the Sun", style(1)[0], "D", True),
    )
    for label, colour, marker, near in groups:
        if chosen := [numbers for epoch, *numbers in points if epoch.near_sun == near]:
            mjd, dm, err = np.transpose(chosen)
            axes.errorbar(mjd, dm, err, fmt=marker, color=colour, ms=4, linewidth=0.9, label=label)
    if declined := [one.mjd for one in series.epochs if one.mjd and one.status != "ok"]:
        low, place = np.full(len(declined), 0.025), axes.get_xaxis_transform()
        axes.plot(declined, low, "x", color="0.3", transform=place, label="declined")
    if zero:
        label = f"zero point {with_error(zero.dm, zero.err)} (error common to all)"
        axes.axhline(zero.dm, color="0.5", linewidth=0.8, zorder=0, label=label)
    _shade_the_sun(axes, series.position)
    kind = "Barycentric" if series.is_barycentric else "Topocentric"
    axes.set(title=literal(series.source), ylabel=f"{kind} DM ({DM_UNIT})")
    panels[-1].set_xlabel("MJD")
    if has_tau:
        _draw_tau(panels[-1], series)
    axes.ticklabel_format(useOffset=False, style="plain")
    if np.ptp(axes.get_xlim()) > _YEARS * _YEAR:
        years = axes.secondary_xaxis("top", functions=(_to_year, _to_mjd))
        years.xaxis.get_major_locator().set_params(integer=True)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return whole_figure(figure)


def _draw_tau(axes: Axes, series: DmSeries) -> None:
    """Each receiver's scattering time, at its own frequency."""
    groups: dict[str, list[tuple[float, float, float]]] = {}
    for epoch, mjd, *_ in series.points():
        for one in epoch.members:
            if one.tau and one.tau_err and one.screen:
                label = f"τ at {one.tau_freq:.0f} MHz, {SCREENS[one.screen].description}"
                groups.setdefault(label, []).append((mjd, one.tau, one.tau_err))
    name, unit = time_unit(max(tau for points in groups.values() for _, tau, _ in points))
    for number, (label, points) in enumerate(groups.items()):
        mjd, tau, err = np.transpose(points)
        colour, marker = style(number + 2)
        axes.errorbar(
            mjd, tau / unit, err / unit, fmt=marker, color=colour, ms=4, lw=0.9, label=label
        )
    axes.set(ylabel=f"τ ({name})", yscale="log" if len(groups) > 1 else "linear")


def _to_year(mjd: "np.typing.ArrayLike") -> np.ndarray:
    return 2000 + (np.asarray(mjd, float) - _J2000) / _YEAR


def _to_mjd(year: "np.typing.ArrayLike") -> np.ndarray:
    return _J2000 + (np.asarray(year, float) - 2000) * _YEAR


def _shade_the_sun(axes: Axes, position: tuple[float, float] | None) -> None:
    if position and sun_angle_at_conjunction(position) < NEAR_SUN:
        ends = axes.get_xlim()
        days = np.linspace(*ends, 2000)
        near = [locate_sun(day, position)[0] < NEAR_SUN for day in days]
        place = axes.get_xaxis_transform()
        axes.fill_between(days, 0, 1, where=near, color=_SUN, alpha=0.15, lw=0, transform=place)
        axes.set_xlim(ends)


def epoch_figure(epoch: Epoch) -> Figure:
    """Each band's profile with the template, over its waterfall. It needs their `glance`s."""
    shown = [(one, one.thumbnail) for one in epoch.members if one.thumbnail]
    figure = Figure(figsize=(4.5 * len(shown), 4.5), layout="constrained")
    grid = figure.subplots(2, len(shown), sharex=True, squeeze=False, height_ratios=[2, 3])
    for (member, view), (top, bottom) in zip(shown, grid.T):
        phases = (np.arange(len(view.profile)) + 0.5) / len(view.profile)
        top.plot(phases, view.profile, color="0.25", linewidth=0.8, label="data")
        if view.template is not None:
            top.plot(phases, view.template, color=style(1)[0], linewidth=1, label="template")
            top.legend(frameon=False, fontsize=8)
        verdict = with_error(member.dm_bary, member.err) if member.status == "ok" else member.status
        top.set_title(f"{literal(os.path.basename(member.file), 45)}\n{verdict}", fontsize=9)
        top.set(ylabel="Flux (σ)", xlim=(0, 1))
        bottom.pcolormesh(phases, view.freqs, view.waterfall, shading="nearest", rasterized=True)
        bottom.set(xlabel="Phase (turns)", ylabel="Frequency (MHz)")
    return figure
