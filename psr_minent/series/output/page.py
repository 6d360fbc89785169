"""What the HTML report shows of series: a card for each pulsar, and a row and picture per epoch.

See "What it shows" in docs/report.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...errors import explain
from ...numerics.formatting import align, with_error
from ...numerics.parallel import Progress
from ...numerics.sky import locate_sun, sun_angle_at_conjunction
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
from ..types import NEAR_SUN_DEGREES, DmSeries, Epoch
from . import figures
from .text import JOINED_LABELS

_COLUMNS = (
    TableColumn("mjd", "MJD"),
    TableColumn("freq", "MHz", "The middle of each band"),
    TableColumn("snr", "S/N"),
    TableColumn("dm", "Barycentric DM"),
    TableColumn("err", "Error", "1σ relative to the other epochs"),
    TableColumn("offset", "Δ (σ)", "The DM less the zero point, in σ"),
    TableColumn("sun", "Sun (°)", "The angle between the Sun and the pulsar"),
)
# The Sun is followed beyond the first and last epochs by this fraction of their span, and a day.
_SUN_MARGIN_FRACTION = 0.1


def series_overview(all_series: Sequence[DmSeries]) -> PageOverview:
    """Return the table's columns, and a card for each series in their order."""
    cards = [_pulsar_card(series) for series in all_series]
    return PageOverview(noun="epoch", tab="Series", columns=_COLUMNS, cards=cards)


def _pulsar_card(series: DmSeries) -> PulsarCard:
    """Return a series' card. The points in its chart come from the epochs' rows."""
    zero_point = series.zero_point
    level = None
    if zero_point:
        value = with_error(zero_point.dm, zero_point.err)
        level = (zero_point.dm, f"zero point {value} (error common to all epochs)")
    return PulsarCard(
        name=series.source or "No name",
        axis=figures.dm_label(series),
        kinds=[
            PointSet(name=figures.EPOCH_LABEL, colour=figures.EPOCH_COLOUR),
            PointSet(name=figures.NEAR_SUN_LABEL, colour=figures.NEAR_SUN_COLOUR),
        ],
        level=level,
        sun=_spans_near_sun(series),
        notes=series.warnings,
    )


def _spans_near_sun(series: DmSeries) -> list[tuple[float, float]]:
    """Return the first and last MJD of each stretch in which the pulsar is near the Sun."""
    mjds = [epoch.mjd for epoch in series.epochs if epoch.mjd]
    position = series.position
    if not mjds or not position or sun_angle_at_conjunction(position) >= NEAR_SUN_DEGREES:
        return []
    margin = _SUN_MARGIN_FRACTION * (max(mjds) - min(mjds)) + 1
    grid = np.linspace(min(mjds) - margin, max(mjds) + margin, figures.SUN_SAMPLE_COUNT).tolist()
    spans = []
    for is_near, run in groupby(
        grid, lambda mjd: locate_sun(mjd, position).angle < NEAR_SUN_DEGREES
    ):
        if is_near:
            run_mjds = list(run)
            spans.append((run_mjds[0], run_mjds[-1]))
    return spans


def epoch_row(
    series: DmSeries, card_index: int, epoch: Epoch, figure_error: str | None = None
) -> TableRow:
    """Return the table's row for one epoch of `series`.

    card_index: the index of the series' card in the overview.
    figure_error: why the epoch's picture could not be drawn, if it could not.
    """
    centre_freqs = sorted(sum(member.band) / 2 for member in epoch.members)
    cells = {
        "mjd": number_cell(epoch.mjd, ".3f"),
        "freq": TableCell(" + ".join(f"{freq:.0f}" for freq in centre_freqs), centre_freqs[0]),
        "snr": number_cell(epoch.snr, ".0f"),
        "sun": number_cell(epoch.sun_angle, ".0f"),
    }
    points = []
    lines = []
    if epoch.dm_bary is not None and epoch.err and series.zero_point:
        dm_with_error = with_error(epoch.dm_bary, epoch.err)
        dm_text, err_text = dm_with_error.split(" ± ")
        sigmas = (epoch.dm_bary - series.zero_point.dm) / epoch.err
        cells["dm"] = TableCell(dm_text, epoch.dm_bary)
        cells["err"] = TableCell(err_text, epoch.err)
        cells["offset"] = TableCell(f"{sigmas:+.1f}", abs(sigmas))
        kind = figures.NEAR_SUN_LABEL if epoch.near_sun else figures.EPOCH_LABEL
        points.append(ChartPoint(kind=kind, dm=epoch.dm_bary, err=epoch.err, text=dm_with_error))
        lines.append(
            f"MJD {cells['mjd'].text}: DM {dm_with_error}, {sigmas:+.1f}σ from the zero point"
        )
    lines += _archive_lines(epoch)
    return TableRow(
        files=epoch.files,
        status=epoch.status,
        reason=epoch.reason,
        pulsar=card_index,
        cells=cells,
        numbers={key: cell.value for key, cell in cells.items() if key != "offset"},
        points=points,
        tags=_tags(epoch, figure_error),
        notes=_notes(epoch, figure_error),
        lines=lines,
    )


def _archive_lines(epoch: Epoch) -> list[str]:
    """Return a small table of text, with a line for each of the epoch's archives."""
    rows = [["file", "MHz", "S/N", "DM of this band", "status", ""]]
    for member in epoch.members:
        low_freq, high_freq = member.band
        band = f"{low_freq:.0f} to {high_freq:.0f}"
        dm = with_error(member.dm_bary, member.err)
        remark = f"τ is {member.tau_ratio:.2f} of the template's" if member.tau_ratio else ""
        rows.append([member.file, band, f"{member.snr:.0f}", dm, member.status, remark])
    return [line.removeprefix("  ") for line in align(rows, right=(1, 2, 3))]


def _tags(epoch: Epoch, figure_error: str | None) -> list[str]:
    """Return short words for what deserves a look in this epoch."""
    tags = []
    if epoch.near_sun:
        tags.append("near Sun")
    if epoch.joined:
        tags.append(JOINED_LABELS[epoch.joined])
    is_ok = [member.status == "ok" for member in epoch.members]
    if any(is_ok) and not all(is_ok):
        tags.append("band left out")
    if figure_error:
        tags.append("error")
    return tags


def _notes(epoch: Epoch, figure_error: str | None) -> list[str]:
    """Return the sentences that go with an epoch's row."""
    notes = [figure_error] if figure_error else []
    notes += epoch.notes
    # A declined epoch gives its brightest band's reason, and the other bands may have their own.
    if epoch.reason:
        for member in epoch.members:
            if member.reason and member.reason != epoch.reason:
                notes.append(f"{member.file}: {member.reason}")
    return notes


@dataclass(frozen=True)
class DrawEpoch:
    """A worker's task, whose result is the PNG of an epoch whose archives have thumbnails."""

    epoch: Epoch

    @property
    def file(self) -> str:
        return self.epoch.files[0]

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        """Draw the epoch. Every task is given these arguments, but this one needs none of them."""
        try:
            return Outcome(self.file, render_png(figures.epoch_figure(self.epoch)))
        except Exception as error:
            return Outcome(self.file, error=explain(self.file, error))
