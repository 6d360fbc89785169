"""A series' rows and cards, and the drawing of its epochs as a worker does it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...errors import explain
from ...numerics.formatting import align, with_error
from ...numerics.parallel import Progress
from ...numerics.sky import locate_sun, sun_angle_at_conjunction
from ...output.figures import style
from ...output.html.content import (
    ChartPoint,
    PageOverview,
    PointSet,
    PulsarCard,
    TableCell,
    TableColumn,
    TableRow,
    number_cell,
)
from ...output.html.pictures import render_png
from ...pipeline.batch import Outcome
from ..types import NEAR_SUN, DmSeries, Epoch, Member
from .figures import epoch_figure

_PLAIN, _NEAR = "epoch", f"within {NEAR_SUN:.0f}° of the Sun"
_JOINED = {"phase": "tied in phase", "separate": "not tied"}
_COLUMNS = (
    TableColumn("mjd", "MJD"),
    TableColumn("freq", "MHz", "The middle of each band"),
    TableColumn("snr", "S/N"),
    TableColumn("dm", "Barycentric DM"),
    TableColumn("err", "Error", "1σ relative to the other epochs"),
    TableColumn("offset", "Δ (σ)", "The DM less the zero point, in σ"),
    TableColumn("sun", "Sun (°)", "The angle between the Sun and the pulsar"),
)


@dataclass(frozen=True)
class DrawEpoch:
    """A worker's task, whose result is the picture of an epoch that has its glances."""

    epoch: Epoch

    @property
    def file(self) -> str:
        return self.epoch.files[0]

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        try:
            return Outcome(self.file, render_png(epoch_figure(self.epoch)))
        except Exception as error:
            return Outcome(self.file, error=explain(self.file, error))


def epoch_row(series: DmSeries, place: int, epoch: Epoch, error: str | None = None) -> TableRow:
    """`place` is that of `series` among all, and `error` is of the epoch's figure."""
    dm, err, zero = epoch.dm_bary, epoch.err, series.zero_point
    middles = sorted(sum(one.band) / 2 for one in epoch.members)
    cells = {
        "mjd": number_cell(epoch.mjd, ".3f"),
        "freq": TableCell(" + ".join(f"{middle:.0f}" for middle in middles), middles[0]),
        "snr": number_cell(epoch.snr, ".0f"),
        "sun": number_cell(epoch.sun_angle, ".0f"),
    }
    points, lines = [], []
    if dm is not None and err and zero:
        text, sigmas = with_error(dm, err), (dm - zero.dm) / err
        shown, shown_err = text.split(" ± ")
        cells |= {"dm": TableCell(shown, dm), "err": TableCell(shown_err, err)}
        cells["offset"] = TableCell(f"{sigmas:+.1f}", abs(sigmas))
        points.append(ChartPoint(_NEAR if epoch.near_sun else _PLAIN, dm, err, text))
        lines.append(f"MJD {cells['mjd'].text}: DM {text}, {sigmas:+.1f}σ from the zero point")
    bands = [["file", "MHz", "S/N", "DM of this band", "status", ""], *map(_band, epoch.members)]
    lines += [line.removeprefix("  ") for line in align(bands, right=(1, 2, 3))]
    tags = {
        "near Sun": epoch.near_sun,
        _JOINED.get(epoch.joined or "", ""): epoch.joined,
        "band left out": len({one.status == "ok" for one in epoch.members}) > 1,
        "error": error,
    }
    return TableRow(
        epoch.files,
        epoch.status,
        epoch.reason,
        place,
        cells,
        {key: cell.value for key, cell in cells.items() if key != "offset"},
        points,
        tags=[tag for tag, applies in tags.items() if applies],
        notes=[*filter(None, [error]), *epoch.notes, *_other_reasons(epoch)],
        lines=lines,
    )


def _band(one: Member) -> list[str]:
    band, dm = "{:.0f} to {:.0f}".format(*one.band), with_error(one.dm_bary, one.err)
    tail = f"τ is {one.tau_ratio:.2f} of the template's" if one.tau_ratio else ""
    return [one.file, band, f"{one.snr:.0f}", dm, one.status, tail]


def _other_reasons(epoch: Epoch) -> list[str]:
    """A declined epoch gives its brightest band's reason, and the others may have their own."""
    others = [one for one in epoch.members if epoch.reason and one.reason != epoch.reason]
    return [f"{one.file}: {one.reason}" for one in others if one.reason]


def series_overview(found: Sequence[DmSeries]) -> PageOverview:
    """A card for each series, in their order."""
    return PageOverview("epoch", "Series", _COLUMNS, [_card(one) for one in found])


def _card(series: DmSeries) -> PulsarCard:
    zero = series.zero_point
    label = zero and f"zero point {with_error(zero.dm, zero.err)} (error common to all epochs)"
    return PulsarCard(
        series.source or "No name",
        "Barycentric DM" if series.is_barycentric else "Topocentric DM",
        [PointSet(_PLAIN, style(0)[0]), PointSet(_NEAR, style(1)[0])],
        level=(zero.dm, label) if zero and label else None,
        sun=_near_the_sun(series),
        notes=series.warnings,
    )


def _near_the_sun(series: DmSeries) -> list[tuple[float, float]]:
    """Spans of MJD, to a little beyond the epochs."""
    dates, position = [one.mjd for one in series.epochs if one.mjd], series.position
    if not dates or not position or sun_angle_at_conjunction(position) >= NEAR_SUN:
        return []
    margin = 0.1 * (max(dates) - min(dates)) + 1
    days = np.linspace(min(dates) - margin, max(dates) + margin, 2000).tolist()
    runs = groupby(days, lambda day: locate_sun(day, position)[0] < NEAR_SUN)
    return [(span[0], span[-1]) for span in (list(run) for near, run in runs if near)]
