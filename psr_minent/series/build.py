"""Build each pulsar's series from its reduced archives, by "The steps" of docs/series.md."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import file_error
from ..io import names
from ..portrait.screens import SCREENS
from ..portrait.template.standard import bands_overlap
from ..result import is_only_offset
from .grouping import are_repeats, group_by_epoch, group_by_pulsar
from .receivers import align_receivers, fitted_archives, join_templates
from .records import ArchiveStore, Record, ReducedArchive
from .report import EpochReporter
from .settings import SeriesOptions
from .strays import find_repeats, find_strays
from .template.alignment import Alignment
from .template.standard import SeriesTemplate
from .ties.measurements import EpochBands, measure_bands
from .ties.solve import EpochSolution, solve_epochs
from .ties.zero_point import find_prior_offsets
from .types import DmSeries, ZeroPoint


def build_series(
    archives: Iterable[ReducedArchive],
    settings: SeriesOptions,
    template: SeriesTemplate | None = None,
) -> list[DmSeries]:
    """Measure a series for each pulsar in `archives`, which come from `records.ReadArchive`.

    A `template` serves its own pulsar. For any other, one is made from the archives.
    """
    # 1. Read each archive, and find its pulse. That is done as `archives` yields them.
    with tempfile.TemporaryFile() as file:  # It has no name, so a crash leaves nothing behind.
        store = ArchiveStore(file, archives)
        # 2. Sort the archives into pulsars and epochs.
        pulsars = group_by_pulsar(store.records)
        templates = _assign_template(template, pulsars)
        return [
            _build_one_series(group_by_epoch(records), records, store, settings, template=given)
            for records, given in zip(pulsars, templates)
        ]


def _build_one_series(
    epochs: Sequence[Sequence[Record]],
    records: Sequence[Record],
    store: ArchiveStore,
    settings: SeriesOptions,
    template: SeriesTemplate | None,
) -> DmSeries:
    """Do steps 3 to 7 for one pulsar, whose `records` are in order of time."""
    # 3. Decline the strays.
    declined = {record: record.verdict for record in records if not record.verdict.is_ok}
    declined |= find_strays([record for record in records if record not in declined])

    # 4. Align each receiver's archives with a template. A repeat stands in for any that fails.
    while True:
        repeats = find_repeats(epochs, declined)
        remaining = [record for record in records if not (record in declined or record in repeats)]
        alignments, failed = align_receivers(remaining, store, settings.vary_scattering, template)
        originals = [record for record in failed if any(are_repeats(record, r) for r in repeats)]
        if not originals:
            break
        declined |= {record: failed[record] for record in originals}
    declined |= repeats | failed
    used = [record for record in records if record not in declined]
    series = _empty_series(used or records, settings, template)
    fitted = fitted_archives(alignments, series.position)
    reporter = EpochReporter(
        store=store,
        fitted=fitted,
        declined=declined,
        position=series.position,
        keeps_thumbnails=settings.thumbnails,
        has_foreign_template=template is not None and not template.is_from_series,
    )
    if not used:
        return replace(series, epochs=reporter.report(epochs, solution=None))

    # 5. Find each receiver's zero point.
    used_by_epoch = [reporter.used_archives(epoch) for epoch in epochs]
    bands = [measure_bands(archives) for archives in used_by_epoch if archives]
    offsets, zero_warnings = find_prior_offsets(
        alignments, bands, store, settings.search_options, template=template
    )

    # 6. Tie the bands, and solve for each epoch's DM.
    solution = solve_epochs(bands, offsets)
    zero_point = _zero_point(solution, template)

    # 7. Report each epoch, with the warnings and any template that was made.
    warnings = [*series.warnings, *zero_warnings]
    if series.position is None:
        warnings.append("no archive has a position, so the DMs stay topocentric, with wider errors")
    if is_only_offset(zero_point.dm, zero_point.err, header_dm=0.0):
        warnings.append("its DMs are only offsets, as the archives were dedispersed already")
    warnings += _scattering_warnings(alignments)
    if template is None:
        warnings += _lone_receiver_warnings(alignments, bands)
        made = join_templates(alignments, solution.offsets)
        made = replace(made, source=series.source, zero_dm=zero_point.dm, zero_err=zero_point.err)
        series = replace(series, template=made)
    reports = reporter.report(epochs, solution)
    return replace(series, zero_point=zero_point, epochs=reports, warnings=tuple(warnings))


def _assign_template(
    template: SeriesTemplate | None, pulsars: Sequence[Sequence[Record]]
) -> list[SeriesTemplate | None]:
    """The `template` for each pulsar that it serves, and None for each other."""
    if template is None or not pulsars:
        return [None] * len(pulsars)
    templates = []
    for records in pulsars:
        source = records[0].source
        is_served = names.may_be_same(template.source, source)
        if is_served and len(pulsars) > 1:
            # A template has no period, so the names alone decide.
            is_served = names.is_same_pulsar(template.source, source, period=1.0, other_period=1.0)
        templates.append(template if is_served else None)
    if not any(templates):
        cause = f"is of {template.source}, and no archive is"
        raise file_error(template.name, cause, "give the template of their pulsar")
    return templates


def _empty_series(
    records: Sequence[Record], settings: SeriesOptions, template: SeriesTemplate | None
) -> DmSeries:
    """A series with no epochs yet, and with the name that most of these archives have."""
    [(source, _)] = Counter(record.source for record in records).most_common(1)
    return DmSeries(
        source=source,
        zero_point=None,
        epochs=(),
        warnings=template.warnings if template else (),
        telescope=records[0].telescope,
        period=float(np.median([record.period for record in records])),
        position=next((record.position for record in records if record.position), None),
        has_ordinary_toas=settings.subbands is not None,
        options=settings.record(template.name if template else None),
    )


def _zero_point(solution: EpochSolution, template: SeriesTemplate | None) -> ZeroPoint:
    """The DM that a saved template was made at, or else the epochs' weighted mean."""
    mean_dm = float(np.average(solution.dms, weights=solution.errors**-2))
    if template is None or not template.sets_zero_point:
        return ZeroPoint(dm=mean_dm, err=solution.zero_err, origin="entropy")
    dm = mean_dm if template.zero_dm is None else template.zero_dm
    return ZeroPoint(dm=dm, err=solution.zero_err, origin="template")


def _scattering_warnings(alignments: Mapping[str, Alignment]) -> Iterator[str]:
    """Yield a warning for each receiver whose scattering time is fitted at each epoch."""
    for alignment in alignments.values():
        tail = alignment.tail
        if tail is None or not tail.varies:
            continue
        change = ""
        if len(alignment.fits) > 1:
            rms = np.std([fit.log_tau_ratio for fit in alignment.fits.values()])
            change = f", and changes by {rms:.0%} rms"
        yield (
            f"the scattering time near {alignment.centre_freq:.0f} MHz is fitted at each "
            f"epoch{change}, with an index of {tail.broadening.index:.1f} and the tail of a "
            f"{SCREENS[tail.broadening.screen].description}"
        )


def _lone_receiver_warnings(
    alignments: Mapping[str, Alignment], epochs: Sequence[EpochBands]
) -> Iterator[str]:
    """Yield warnings for receivers that have one archive, or nothing in common with the others."""
    simultaneous = {band.receiver for bands in epochs if len(bands) > 1 for band in bands}
    for name, alignment in alignments.items():
        where = f"near {alignment.centre_freq:.0f} MHz"
        if len(alignment.fits) == 1:
            yield f"only one archive {where} is usable, so it is its own template"
        others = [other for other in alignments.values() if other is not alignment]
        overlaps = any(bands_overlap(alignment.band, other.band) for other in others)
        if others and name not in simultaneous and not overlaps:
            yield (
                f"the archives {where} are never simultaneous with another band, so they have a "
                "zero point of their own, whose error is in the epochs'"
            )
