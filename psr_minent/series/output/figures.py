"""Figures of a series: DM against time, and one epoch against the template."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import ArrayLike

from ...numerics.formatting import with_error
from ...numerics.sky import locate_sun, sun_angle_at_conjunction
from ...numerics.units import DAYS_PER_YEAR, time_unit
from ...output.figures import DM_UNIT, blank_figure, literal, style, whole_figure
from ...portrait.screens import SCREENS
from ..types import NEAR_SUN_DEGREES, DmSeries, Epoch, Member, Thumbnail

# The HTML report's chart has the same two kinds of point, and finds the Sun on as many dates.
EPOCH_LABEL = "epoch"
EPOCH_COLOUR, _ = style(0)
NEAR_SUN_LABEL = f"within {NEAR_SUN_DEGREES:.0f}° of the Sun"
NEAR_SUN_COLOUR, _ = style(1)
SUN_SAMPLE_COUNT = 2000

_SUN_SHADE_COLOUR = "#E69F00"
_TEMPLATE_COLOUR, _ = style(1)
# The points of τ take the styles from this one on, as the DMs have those before it.
_FIRST_TAU_STYLE = 2
# Declined epochs are marked at this fraction of the panel's height.
_DECLINED_MARK_HEIGHT = 0.025
_MAX_TITLE_LENGTH = 45

_J2000_MJD = 51544.5
# A time axis that is longer than this many years gets a scale of years too.
_MIN_YEARS_FOR_YEAR_AXIS = 1.5


def series_figure(series: DmSeries, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw DM against MJD, above a panel of the scattering time if any was measured.

    The times near the Sun are shaded, and declined epochs are marked along the bottom.
    """
    has_tau = any(member.tau for epoch in series.epochs for member in epoch.members)
    figure = blank_figure(figure, (9, 6.2 if has_tau else 4.6))
    heights = [5, 2] if has_tau else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    dm_axes = panels[0]
    bottom_axes = panels[-1]

    _draw_dms(dm_axes, series)
    _mark_declined(dm_axes, series)
    _draw_zero_point(dm_axes, series)
    _shade_near_sun(dm_axes, series.position)
    dm_axes.set(title=literal(series.source), ylabel=f"{dm_label(series)} ({DM_UNIT})")
    bottom_axes.set_xlabel("MJD")
    if has_tau:
        _draw_taus(bottom_axes, series)
    dm_axes.ticklabel_format(useOffset=False, style="plain")
    if np.ptp(dm_axes.get_xlim()) > _MIN_YEARS_FOR_YEAR_AXIS * DAYS_PER_YEAR:
        year_axes = dm_axes.secondary_xaxis("top", functions=(_to_year, _to_mjd))
        year_axes.xaxis.get_major_locator().set_params(integer=True)

    legend_handles, _ = dm_axes.get_legend_handles_labels()
    if legend_handles:
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return whole_figure(figure)


def dm_label(series: DmSeries) -> str:
    """The label of a series' DM axis, without its unit."""
    return "Barycentric DM" if series.is_barycentric else "Topocentric DM"


def _draw_dms(axes: Axes, series: DmSeries) -> None:
    """Draw the DMs of the "ok" epochs, with those near the Sun in a style of their own."""
    ordinary = []
    near_sun = []
    for epoch, mjd, dm, err in series.epoch_dms():
        if epoch.near_sun:
            near_sun.append((mjd, dm, err))
        else:
            ordinary.append((mjd, dm, err))
    if ordinary:
        _draw_points(axes, np.array(ordinary), EPOCH_LABEL, colour=EPOCH_COLOUR, marker="o")
    if near_sun:
        _draw_points(axes, np.array(near_sun), NEAR_SUN_LABEL, colour=NEAR_SUN_COLOUR, marker="D")


def _draw_taus(axes: Axes, series: DmSeries) -> None:
    """Draw each receiver's scattering time, at its own frequency."""
    points_by_label: dict[str, list[tuple[float, float, float]]] = {}
    for epoch, mjd, _, _ in series.epoch_dms():
        for member in epoch.members:
            if member.tau and member.tau_err and member.screen:
                label = f"τ at {member.tau_freq:.0f} MHz, {SCREENS[member.screen].description}"
                points_by_label.setdefault(label, []).append((mjd, member.tau, member.tau_err))

    longest_tau = max(tau for points in points_by_label.values() for _, tau, _ in points)
    unit_name, unit = time_unit(longest_tau)
    for style_index, (label, points) in enumerate(points_by_label.items(), _FIRST_TAU_STYLE):
        colour, marker = style(style_index)
        scaled = [(mjd, tau / unit, err / unit) for mjd, tau, err in points]
        _draw_points(axes, np.array(scaled), label, colour=colour, marker=marker)
    axes.set(ylabel=f"τ ({unit_name})", yscale="log" if len(points_by_label) > 1 else "linear")


def _draw_points(axes: Axes, points: np.ndarray, label: str, *, colour: str, marker: str) -> None:
    """Draw `points` (n, 3), each an MJD, a value and its error."""
    mjds, values, errors = points.T
    axes.errorbar(mjds, values, errors, fmt=marker, color=colour, ms=4, linewidth=0.9, label=label)


def _mark_declined(axes: Axes, series: DmSeries) -> None:
    """Put a cross near the bottom of the panel at the date of each declined epoch."""
    mjds = [epoch.mjd for epoch in series.epochs if epoch.mjd and epoch.status != "ok"]
    if mjds:
        heights = np.full(len(mjds), _DECLINED_MARK_HEIGHT)
        transform = axes.get_xaxis_transform()
        axes.plot(mjds, heights, "x", color="0.3", transform=transform, label="declined")


def _draw_zero_point(axes: Axes, series: DmSeries) -> None:
    """Rule a line at the zero point, if there is one."""
    zero_point = series.zero_point
    if zero_point:
        label = f"zero point {with_error(zero_point.dm, zero_point.err)} (error common to all)"
        axes.axhline(zero_point.dm, color="0.5", linewidth=0.8, zorder=0, label=label)


def _shade_near_sun(axes: Axes, position: tuple[float, float] | None) -> None:
    """Shade the dates at which the pulsar is near the Sun, and keep the axis's limits."""
    if position and sun_angle_at_conjunction(position) < NEAR_SUN_DEGREES:
        first_mjd, last_mjd = axes.get_xlim()
        mjds = np.linspace(first_mjd, last_mjd, SUN_SAMPLE_COUNT)
        axes.fill_between(
            mjds,
            y1=0,
            y2=1,
            where=[locate_sun(mjd, position).angle < NEAR_SUN_DEGREES for mjd in mjds],
            color=_SUN_SHADE_COLOUR,
            alpha=0.15,
            linewidth=0,
            transform=axes.get_xaxis_transform(),
        )
        axes.set_xlim(first_mjd, last_mjd)


def _to_year(mjd: ArrayLike) -> np.ndarray:
    return 2000 + (np.asarray(mjd, float) - _J2000_MJD) / DAYS_PER_YEAR


def _to_mjd(year: ArrayLike) -> np.ndarray:
    return _J2000_MJD + (np.asarray(year, float) - 2000) * DAYS_PER_YEAR


def epoch_figure(epoch: Epoch) -> Figure:
    """Draw a column for each of an epoch's archives that has a thumbnail."""
    shown = [(member, member.thumbnail) for member in epoch.members if member.thumbnail]
    figure = Figure(figsize=(4.5 * len(shown), 4.5), layout="constrained")
    grid = figure.subplots(2, len(shown), sharex=True, squeeze=False, height_ratios=[2, 3])
    for (member, thumbnail), (profile_axes, waterfall_axes) in zip(shown, grid.T):
        _draw_archive(profile_axes, waterfall_axes, member, thumbnail)
    return figure


def _draw_archive(
    profile_axes: Axes, waterfall_axes: Axes, member: Member, thumbnail: Thumbnail
) -> None:
    """Draw one archive's profile with any fitted template, and its waterfall."""
    nphase = len(thumbnail.profile)
    phases = (np.arange(nphase) + 0.5) / nphase
    profile_axes.plot(phases, thumbnail.profile, color="0.25", linewidth=0.8, label="data")
    if thumbnail.template is not None:
        profile_axes.plot(
            phases, thumbnail.template, color=_TEMPLATE_COLOUR, linewidth=1, label="template"
        )
        profile_axes.legend(frameon=False, fontsize=8)
    name = literal(os.path.basename(member.file), _MAX_TITLE_LENGTH)
    outcome = with_error(member.dm_bary, member.err) if member.status == "ok" else member.status
    profile_axes.set_title(f"{name}\n{outcome}", fontsize=9)
    profile_axes.set(ylabel="Flux (σ)", xlim=(0, 1))

    waterfall_axes.pcolormesh(
        phases, thumbnail.freqs, thumbnail.waterfall, shading="nearest", rasterized=True
    )
    waterfall_axes.set(xlabel="Phase (turns)", ylabel="Frequency (MHz)")
