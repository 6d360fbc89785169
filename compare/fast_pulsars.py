"""The paper's 48 pulsars, simulated as FAST search-mode data and measured pulse by pulse."""

from dataclasses import replace

import numpy as np

from psr_minent import measure, simulate
from psr_minent.catalogue.comparison import Comparison, compare
from psr_minent.catalogue.measurements import Measurement
from psr_minent.catalogue.psrcat import Catalogue, CataloguePulsar, read_catalogue
from psr_minent.numerics.formatting import with_error
from psr_minent.output.figures.catalogue import comparison_figure

from . import common

PULSES, TSAMP, BANDWIDTH = 20, 4 * 49.152e-6, 400.0
SEFD = 2.0  # Jy
FAINT = 25.0  # S/N of each pulse


def radiometer_snr(pulsar: CataloguePulsar) -> float:
    """The ideal S/N of one Gaussian pulse, in two polarisations; `FAINT` if the flux is unknown."""
    if not (pulsar.s1400 and pulsar.period and pulsar.w50):
        return FAINT
    fluence, width = 1e-3 * pulsar.s1400 * pulsar.period, 1.505e-3 * pulsar.w50
    return float(fluence / SEFD * np.sqrt(2e6 * BANDWIDTH / width))


def observe(case: tuple[int, CataloguePulsar, float]) -> tuple[Measurement, int]:
    """The weighted mean of one pulsar's pulses, and how many were measured."""
    seed, pulsar, snr = case
    assert pulsar.period and pulsar.w50
    obs = simulate(
        mode="search",
        tsamp=TSAMP,
        dm=pulsar.dm,
        period=pulsar.period,
        width=pulsar.w50 / 1000 / pulsar.period,
        freq=1250,
        bandwidth=BANDWIDTH,
        nchan=128,
        nbin=2048,
        nrow=PULSES,
        snr=snr * np.sqrt(PULSES),
        scintillation=30,
        seed=seed,
    )
    mean = measure(obs, "entropy", per_pulse=True, period=pulsar.period, threads=1)["entropy"]
    found = Measurement("", pulsar.name, None, "entropy", *common.dm_and_err(mean), None, True)
    return found, mean.details["n_pulses"]


def survey(
    pulsars: dict[str, CataloguePulsar], snrs: list[float]
) -> tuple[Comparison, tuple[int, ...]]:
    """Every pulsar against its injected DM, and the number of pulses measured of each."""
    cases = zip(range(len(snrs)), pulsars.values(), snrs)
    measured, counts = zip(*common.in_workers(observe, cases))
    return compare([one for one in measured if np.isfinite(one.dm)], Catalogue("", pulsars)), counts


def summary(label: str, comparison: Comparison, total: int) -> list[str]:
    """A table row."""
    sigmas = np.array([row.indicators["entropy"].sigma for row in comparison.pulsars])
    passed = f"**{len(sigmas) - len(comparison.outliers)} of {total}**"
    return [label, passed, f"{common.rms(sigmas):.2f}", ", ".join(comparison.outliers) or "none"]


def main() -> None:
    parser = common.parser(__doc__)
    common.add_catalogue(parser, with_table=True)
    args = parser.parse_args()
    catalogue, pulsars = read_catalogue(common.needed(args.psrcat, "--psrcat")), {}
    for name, row in common.paper_table(args.table).items():
        listed = common.find_pulsar(catalogue, name)
        if not (listed and listed.period and listed.w50):
            raise SystemExit(f"{args.psrcat} lacks {name} or its width; give a newer catalogue")
        pulsars[name] = replace(listed, name=name, dm=row["reference_dm"], err=None)
    snrs = [radiometer_snr(pulsar) for pulsar in pulsars.values()]
    comparison, counts = survey(pulsars, snrs)
    faint, _ = survey(pulsars, [FAINT] * len(snrs))
    found = {row.pulsar.name: row.indicators["entropy"] for row in comparison.pulsars}
    rows = [
        [name, pulsar.dm, f"{snr:.0f}", count]
        + (
            [with_error(d.dm, d.err), f"{d.percent:+.3f}", f"{d.sigma:+.1f}"]
            if (d := found.get(name))
            else ["declined", "-", "-"]
        )
        for (name, pulsar), snr, count in zip(pulsars.items(), snrs, counts)
    ]
    parts = [
        f"Simulated, as the paper's data are not at hand: {PULSES} Gaussian pulses each, "
        f"1050-1450 MHz, 128 channels, {TSAMP * 1e6:.1f} µs samples, 30 scintles, no scattering. "
        f"Periods and widths are from ATNF {catalogue.version} and the injected DMs from the "
        "paper's table. Each is measured with `--per-pulse --period` and no prior DM.",
        "The paper does not say how bright its pulses were, so there are two runs. The first "
        "takes the catalogue's 1400 MHz fluxes and an assumed system-equivalent flux density of "
        f"{SEFD:g} Jy ({snrs.count(FAINT)} pulsars without a flux get S/N {FAINT:g}). A true 1σ "
        "error misses in a third of draws, so a pulsar whose error is over 0.5% of its DM can "
        "fail by chance.",
        common.markdown(
            ["brightness", "within 0.5% or their errors", "rms difference (σ)", "outliers"],
            [
                summary("by the radiometer equation", comparison, len(snrs)),
                summary(f"S/N {FAINT:g} per pulse", faint, len(snrs)),
            ],
        ),
        "## Each pulsar, by the radiometer equation",
        common.markdown(
            ["pulsar", "injected", "S/N per pulse", "pulses", "measured", "%", "σ"], rows
        ),
    ]
    figure = comparison_figure(comparison, "Simulated FAST pulsars against their injected DMs")
    common.write_page(args.out, "fast_pulsars", "The paper's 48 pulsars, simulated", parts, figure)


if __name__ == "__main__":
    main()
