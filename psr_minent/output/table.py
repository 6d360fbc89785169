"""Results as plain text: the terminal tables. Text from files is only ever text."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..errors import printable
from ..numerics.units import time_unit
from ..result import Estimate, Result, widest_gap

if TYPE_CHECKING:
    from ..catalogue.comparison import Comparison

_MOST_PULSES = 100  # listed in the table, unless it is verbose
_PERIOD_SOURCES = {
    "apparent": "The period given was taken as the apparent one",
    "barycentric": "The period given is the barycentric one",
    "ephemeris": "Folded with the ephemeris",
    "predictor": "Folded with the predictor",
}


def decimals(err: float | None) -> int:
    """Decimal places that show two digits of an error."""
    return min(max(1 - math.floor(math.log10(err)), 0), 15) if err else 4


def with_error(dm: float | None, err: float | None) -> str:
    """A DM and its error, to the same decimal place."""
    if dm is None:
        return "-"
    return f"{dm:.{decimals(err)}f}" + (f" ± {err:.{decimals(err)}f}" if err else "")


def align(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Rows of cells as indented lines, with the columns in `right` flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    padded = (
        [
            cell.rjust(width) if i in right else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths))
        ]
        for row in cells
    )
    return [("  " + "  ".join(row)).rstrip() for row in padded]


def table(result: Result, verbose: bool = False) -> str:
    """The indicators side by side."""
    facts = [
        result.source,
        result.mjd and f"MJD {result.mjd:.3f}",
        f"header DM {result.header_dm:.7g}",
        result.snr is not None and f"S/N {result.snr:.0f}",
        f"one bin = {result.resolution:.2g} in DM",
        result.arrival is not None and f"pulse at {result.arrival:.4f} s",
    ]
    lines = [printable(result.file), "  " + printable(", ".join(fact for fact in facts if fact))]
    rows = [["indicator", "DM", "err", "err_sys", "err_total", "status", ""]]
    for name, one in result.indicators.items():
        places = decimals(one.err)
        numbers = (
            "-" if x is None else f"{x:.{places}f}" if x else "0"
            for x in (one.dm, one.err, one.err_sys, one.err_total)
        )
        rows.append(
            [name + " *" * (name == result.adopted), *numbers, one.status, _remarks(one, verbose)]
        )
    lines += align(rows, right=(1, 2, 3, 4))
    if result.dm is not None and result.doppler:
        barycentric = with_error(result.dm / result.doppler, result.err_total)
        lines.append(f"  * adopted; {barycentric} at the barycentre")
    lines += _reasons(result)
    lines += _scattering(result, verbose)
    if result.best_period and result.period:
        best = with_error(result.best_period, result.best_period_err)
        folded = f"{result.period:.{decimals(result.best_period_err)}f}"
        lines.append(f"  Best period {best} s; folded at {folded} s.")
    if result.period_source:
        lines.append(f"  {_PERIOD_SOURCES[result.period_source]}.")
    if disagreement := widest_gap(result.indicators, total=True):
        first, second, sigmas = disagreement
        gap = abs((result[first].dm or 0) - (result[second].dm or 0))
        lines.append(
            f"  The indicators disagree: {first} and {second} differ by {gap:.2g}, or "
            f"{sigmas:.0f} times their total error."
        )
    if cleaned := _cleaned(result, verbose):
        lines.append(f"  RFI: {cleaned}.")
    if len(result.pulses) > _MOST_PULSES and not verbose:
        lines.append(f"  The {len(result.pulses)} pulses are listed by -v, --json and --csv.")
    elif result.pulses:
        lines += [
            "",
            *align([["pulse", "S/N", *result.indicators], *_pulse_rows(result)], right=(0, 1)),
        ]
    return "\n".join(lines)


def _reasons(result: Result) -> Iterator[str]:
    """One line for each reason, with the indicators that it declined."""
    for reason in dict.fromkeys(one.reason for one in result.indicators.values() if one.reason):
        names = [name for name, one in result.indicators.items() if one.reason == reason]
        which = "" if len(names) == len(result.indicators) else f" ({', '.join(names)})"
        yield printable(f"  Declined{which}: {reason}.")


def _scattering(result: Result, verbose: bool) -> Iterator[str]:
    """The tail, where it is established or some DM depends on it; and any smearing."""
    from ..model.scattering.screens import SCREENS  # it imports NumPy, which --help does without

    fit = result.scattering
    if fit is None:
        return
    if fit.established or fit.undone or verbose or "scatter" in result.indicators:
        name, unit = time_unit(fit.tau + fit.tau_err)
        state = "Scattering" if fit.established else "Scattering is not established"
        undone = "; undone for entropy" if fit.undone else "; not undone" * fit.established
        yield (
            f"  {state}: τ = {with_error(fit.tau / unit, fit.tau_err / unit)} {name} at "
            f"{fit.freq:.0f} MHz, index {fit.index:.1f} ± {fit.index_err:.1f}, "
            f"{SCREENS[fit.screen].description}"
            f"{undone * ('entropy' in result.indicators)}."
        )
    if fit.smearing and verbose:
        name, unit = time_unit(fit.smearing)
        yield f"  Smearing in a channel: {fit.smearing / unit:.3g} {name} at {fit.freq:.0f} MHz."


def _pulse_rows(result: Result) -> Iterator[list[str]]:
    for pulse in result.pulses:
        cells = (
            with_error(e.dm, e.err) if e.status == "ok" else e.status
            for e in pulse.indicators.values()
        )
        yield [str(pulse.index), f"{pulse.snr:.1f}", *cells]


def _remarks(estimate: Estimate, verbose: bool) -> str:
    labels = {
        "snr": "S/N",
        "cutoff": "cut-off",
        "n_pulses": "pulses",
        "chi2_red": "reduced χ²",
        "template": "template",
    }
    remarks = [
        f"{labels.get(key, key)} {f'{value:.4g}' if isinstance(value, float) else value}"
        for key, value in estimate.details.items()
        if (key in labels or verbose) and isinstance(value, int | float | str)
    ]
    if estimate.low is not None and estimate.dm is not None:
        remarks.append(
            f"{estimate.low:.{decimals(estimate.err)}f} to "
            f"{estimate.high:.{decimals(estimate.err)}f}"
        )
    return ", ".join(remarks)


def _cleaned(result: Result, verbose: bool) -> str:
    cleaning = result.cleaning
    rows = "sub-integrations" if result.arrival is None else "pulses"
    counts = (
        ("channels dropped", cleaning.dropped_channels),
        ("channels weighted down", cleaning.downweighted_channels),
        (f"{rows} dropped", cleaning.dropped_rows),
        ("harmonics dropped", cleaning.dropped_harmonics),
    )
    parts = [
        f"{what} {len(which)}" + f" {list(which)}" * verbose for what, which in counts if which
    ]
    return ", ".join(
        parts
        + [f"single profiles flagged {cleaning.flagged_profiles}"] * bool(cleaning.flagged_profiles)
    )


def comparison_table(comparison: "Comparison") -> str:
    """Each pulsar and indicator against the catalogue."""
    rows = [["pulsar", "catalogue DM", "indicator", "files", "measured DM", "%", "σ", ""]]
    for row in comparison.rows:
        pulsar = row.pulsar
        reference = f"{pulsar.dm}" + (f" ± {pulsar.err:g}" if pulsar.err else "")
        heading = [pulsar.name + " (t)" * (not row.barycentric), reference]
        for name, one in row.indicators.items():
            percent = "-" if one.percent is None else f"{one.percent:+.3f}"
            measured = [name, str(one.n), with_error(one.dm, one.err), percent, f"{one.sigma:+.1f}"]
            rows.append([*heading, *measured, "outlier" * one.outlier])
            heading = ["", ""]
    lines = [printable(f"Barycentric DMs against the ATNF catalogue, version {comparison.version}")]
    lines += align(rows, right=(3, 5, 6))
    if not all(row.barycentric for row in comparison.rows):
        lines.append("(t): topocentric, as a file has no position; that is off by 0.01% at most.")
    outliers = [f"{name} ({', '.join(which)})" for name, which in comparison.outliers.items()]
    lines.append(printable(f"Outliers (over 0.5% and over 1σ): {', '.join(outliers) or 'none'}"))
    for label, names in (
        ("No DM in the catalogue", comparison.unmatched),
        ("Files with no DM", comparison.skipped),
    ):
        if names:
            lines.append(printable(f"{label}: {', '.join(names)}"))
    return "\n".join(lines)
