"""The tables that the command line prints: of a result, and of a comparison with the catalogue."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..errors import printable
from ..numerics.formatting import ERROR_HEADINGS, align, decimals, error_cells, with_error
from ..numerics.units import time_unit
from ..result import Estimate, Result, widest_gap

if TYPE_CHECKING:
    from ..catalogue.comparison import Comparison

_MAX_PULSES_LISTED = 100  # unless the table is verbose
_PERIOD_SOURCES = {
    "apparent": "The period given was taken as the apparent one",
    "barycentric": "The period given is the barycentric one",
    "ephemeris": "Folded with the ephemeris",
    "predictor": "Folded with the predictor",
}
# The details of an estimate that are shown even if the table is not verbose.
_DETAIL_LABELS = {
    "snr": "S/N",
    "cutoff": "cut-off",
    "chi2_red": "reduced χ²",
    "template": "template",
}


def table(result: Result, verbose: bool = False) -> str:
    """A result as text: the indicators side by side, and what else was found."""
    lines = [
        *_heading(result),
        *_indicators(result, verbose),
        *_reasons(result),
        *_scattering(result, verbose),
        *_drift(result),
        *_period(result),
        *_disagreement(result),
        *_cleaning(result, verbose),
        *_pulses(result, verbose),
    ]
    return "\n".join(lines)


def _heading(result: Result) -> Iterator[str]:
    """The file's name, and a line of facts about the observation."""
    facts = [result.source] if result.source else []
    if result.mjd:
        facts.append(f"MJD {result.mjd:.3f}")
    facts.append(f"header DM {result.header_dm:.7g}")
    if result.snr is not None:
        facts.append(f"S/N {result.snr:.0f}")
    facts.append(f"one bin = {result.resolution:.2g} in DM")
    if result.arrival is not None:
        facts.append(f"pulse at {result.arrival:.4f} s")
    yield printable(result.file)
    yield "  " + printable(", ".join(facts))


def _indicators(result: Result, verbose: bool) -> Iterator[str]:
    """A line for each indicator, and the adopted DM at the barycentre."""
    quantity = "offset" if result.is_offset else "DM"
    labels = {**_DETAIL_LABELS, "n_pulses": f"{result.row_name}s"}
    rows = [["indicator", quantity, *ERROR_HEADINGS, "status", ""]]
    for name, estimate in result.indicators.items():
        label = f"{name} *" if name == result.adopted else name
        numbers = error_cells(
            estimate.dm, err_total=estimate.err_total, err=estimate.err, err_sys=estimate.err_sys
        )
        rows.append([label, *numbers, estimate.status, _remarks(estimate, labels, verbose)])
    yield from align(rows, right=(1, 2, 3, 4))
    if result.is_offset:
        yield (
            "  These are offsets and not DMs: the data were dedispersed already, or this is RFI. "
            "Give the DM that was taken out with --removed-dm."
        )
    elif result.dm is not None and result.doppler:
        barycentric = with_error(result.dm / result.doppler, result.err_total)
        yield f"  * adopted; {barycentric} at the barycentre"


def _remarks(estimate: Estimate, labels: dict[str, str], verbose: bool) -> str:
    """An estimate's details and its interval, for the last column of its line."""
    remarks = []
    for key, value in estimate.details.items():
        if (key in labels or verbose) and isinstance(value, int | float | str):
            shown = f"{value:.4g}" if isinstance(value, float) else value
            remarks.append(f"{labels.get(key, key)} {shown}")
    if estimate.low is not None and estimate.dm is not None:
        places = decimals(estimate.err)
        remarks.append(f"{estimate.low:.{places}f} to {estimate.high:.{places}f}")
    return ", ".join(remarks)


def _reasons(result: Result) -> Iterator[str]:
    """A line for each reason, with the indicators that it declined."""
    declined: dict[str, list[str]] = {}
    for name, estimate in result.indicators.items():
        if estimate.reason:
            declined.setdefault(estimate.reason, []).append(name)
    for reason, names in declined.items():
        which = "" if len(names) == len(result.indicators) else f" ({', '.join(names)})"
        yield printable(f"  Declined{which}: {reason}.")


def _scattering(result: Result, verbose: bool) -> Iterator[str]:
    """The tail, where it is established or some DM depends on it; and any smearing."""
    from ..portrait.screens import SCREENS  # it imports NumPy, which --help does without

    fit = result.scattering
    if fit is None:
        return
    if fit.established or fit.undone or verbose or "scatter" in result:
        name, unit = time_unit(fit.tau + fit.tau_err)
        state = "Scattering" if fit.established else "Scattering is not established"
        undone = ""
        if "entropy" in result and fit.undone:
            undone = "; undone for entropy"
        elif "entropy" in result and fit.established:
            undone = "; not undone"
        places = 1 if fit.index_err >= 0.05 else 2
        yield (
            f"  {state}: τ = {with_error(fit.tau / unit, fit.tau_err / unit)} {name} at "
            f"{fit.freq:.0f} MHz, index {fit.index:.{places}f} ± {fit.index_err:.{places}f}, "
            f"{SCREENS[fit.screen].description}{undone}."
        )
    if fit.smearing and verbose:
        name, unit = time_unit(fit.smearing)
        yield f"  Smearing in a channel: {fit.smearing / unit:.3g} {name} at {fit.freq:.0f} MHz."


def _drift(result: Result) -> Iterator[str]:
    """The drift of a burst's sub-bursts, if it is established."""
    if burst := result.burst:
        rate = with_error(burst.drift_rate / 1e3, burst.drift_rate_err / 1e3)
        aligned = "; entropy aligns each within itself" * ("entropy" in result)
        yield f"  Drift: {burst.sub_bursts} sub-bursts, at {rate} MHz/ms{aligned}."


def _period(result: Result) -> Iterator[str]:
    """The best period, and what search-mode data were folded by."""
    if result.best_period and result.period:
        best = with_error(result.best_period, result.best_period_err)
        folded = f"{result.period:.{decimals(result.best_period_err)}f}"
        yield f"  Best period {best} s; folded at {folded} s."
    if result.period_source:
        yield f"  {_PERIOD_SOURCES[result.period_source]}."


def _disagreement(result: Result) -> Iterator[str]:
    """A line on the two indicators that differ most, if that is beyond their total errors."""
    disagreement = widest_gap(result.indicators, total=True)
    if disagreement is None:
        return
    first, second, sigmas = disagreement
    gap = abs((result[first].dm or 0) - (result[second].dm or 0))
    yield (
        f"  The indicators disagree: {first} and {second} differ by {gap:.2g}, or "
        f"{sigmas:.0f} times their total error."
    )


def _cleaning(result: Result, verbose: bool) -> Iterator[str]:
    """A line on what was removed as RFI, if anything was."""
    cleaning = result.cleaning
    rows = "sub-integrations" if result.arrival is None else "pulses"
    removed = {
        "channels dropped": cleaning.dropped_channels,
        "channels weighted down": cleaning.downweighted_channels,
        f"{rows} dropped": cleaning.dropped_rows,
        "harmonics dropped": cleaning.dropped_harmonics,
    }
    parts = []
    for what, indices in removed.items():
        if indices:
            listed = f" {list(indices)}" if verbose else ""
            parts.append(f"{what} {len(indices)}{listed}")
    if cleaning.flagged_profiles:
        parts.append(f"single profiles flagged {cleaning.flagged_profiles}")
    if parts:
        yield f"  RFI: {', '.join(parts)}."


def _pulses(result: Result, verbose: bool) -> Iterator[str]:
    """A line for each single pulse, unless there are too many."""
    if not result.pulses:
        return
    if len(result.pulses) > _MAX_PULSES_LISTED and not verbose:
        yield f"  The {len(result.pulses)} {result.row_name}s are listed by -v, --json and --csv."
        return
    rows = [[result.row_name, "S/N", *result.indicators]]
    for pulse in result.pulses:
        cells = [
            with_error(estimate.dm, estimate.err_total)
            if estimate.status == "ok"
            else estimate.status
            for estimate in pulse.indicators.values()
        ]
        rows.append([str(pulse.index), f"{pulse.snr:.1f}", *cells])
    yield ""
    yield from align(rows, right=(0, 1))


def comparison_table(comparison: "Comparison") -> str:
    """A comparison as text: each pulsar and indicator against the catalogue."""
    lines = [printable(f"Barycentric DMs against the ATNF catalogue, version {comparison.version}")]
    lines += align(_comparison_rows(comparison), right=(3, 5, 6))
    if not all(row.is_barycentric for row in comparison.pulsars):
        lines.append("(t): topocentric, as a file has no position; that is off by 0.01% at most.")
    outliers = [f"{name} ({', '.join(which)})" for name, which in comparison.outliers.items()]
    lines.append(printable(f"Outliers (over 0.5% and over 1σ): {', '.join(outliers) or 'none'}"))
    if comparison.unmatched:
        lines.append(printable(f"No DM in the catalogue: {', '.join(comparison.unmatched)}"))
    if comparison.skipped:
        lines.append(printable(f"Files with no DM: {', '.join(comparison.skipped)}"))
    return "\n".join(lines)


def _comparison_rows(comparison: "Comparison") -> list[list[str]]:
    """The cells of a comparison. A pulsar's name and catalogue DM are on its first line only."""
    rows = [["pulsar", "catalogue DM", "indicator", "files", "measured DM", "%", "σ", ""]]
    for row in comparison.pulsars:
        pulsar = row.pulsar
        label = pulsar.name if row.is_barycentric else f"{pulsar.name} (t)"
        reference = f"{pulsar.dm} ± {pulsar.err:g}" if pulsar.err else f"{pulsar.dm}"
        for name, difference in row.indicators.items():
            measured = with_error(difference.dm, difference.err)
            percent = "-" if difference.percent is None else f"{difference.percent:+.3f}"
            sigmas = f"{difference.sigma:+.1f}"
            remark = "outlier" if difference.outlier else ""
            rows.append(
                [label, reference, name, str(difference.n), measured, percent, sigmas, remark]
            )
            label = reference = ""
    return rows
