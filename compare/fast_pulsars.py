"""The paper's 48 pulsars, simulated as FAST search-mode data and measured pulse by pulse."""

import numpy as np

from psr_minent import measure, simulate
from psr_minent.atnf.catalogue import Catalogue, Pulsar, read_catalogue
from psr_minent.atnf.comparison import compare
from psr_minent.atnf.saved import Measurement
from psr_minent.plots.catalogue import comparison_figure
from psr_minent.report import with_error

from . import common

PULSES, SNR, TSAMP = 20, 25, 4 * 49.152e-6
UNKNOWN_WIDTH = 0.03  # turns


def observe(case: tuple[int, Pulsar]) -> tuple[Measurement, int]:
    """The weighted mean of one pulsar's pulses, and how many were measured."""
    seed, pulsar = case
    assert pulsar.period
    obs = simulate(
        mode="search",
        tsamp=TSAMP,
        dm=pulsar.dm,
        period=pulsar.period,
        width=pulsar.w50 / 1000 / pulsar.period if pulsar.w50 else UNKNOWN_WIDTH,
        freq=1250,
        bandwidth=400,
        nchan=128,
        nbin=2048,
        nrow=PULSES,
        snr=SNR * np.sqrt(PULSES),
        scintillation=30,
        seed=seed,
    )
    mean = measure(obs, "entropy", per_pulse=True, period=pulsar.period, threads=1)["entropy"]
    return Measurement(
        "", pulsar.name, None, "entropy", *common.dm_and_err(mean), None, True
    ), mean.details["n_pulses"]


def main() -> None:
    parser = common.parser(__doc__)
    common.add_catalogue(parser, with_table=True)
    args = parser.parse_args()
    catalogue, pulsars = read_catalogue(common.needed(args.psrcat, "--psrcat")), {}
    for name, row in common.paper_table(args.table).items():
        if not (listed := common.find_pulsar(catalogue, name)):
            raise SystemExit(f"{name} is not in {args.psrcat}; give a newer catalogue")
        pulsars[name] = Pulsar(name, row["reference_dm"], None, listed.period, listed.w50)
    measured, counts = zip(*common.in_workers(observe, enumerate(pulsars.values())))
    comparison = compare([one for one in measured if np.isfinite(one.dm)], Catalogue("", pulsars))
    differences = {row.pulsar.name: row.indicators["entropy"] for row in comparison.rows}
    rows = [
        [
            name,
            pulsars[name].dm,
            count,
            with_error(d.dm, d.err),
            f"{d.percent:+.3f}",
            f"{d.sigma:+.1f}",
        ]
        for name, count in zip(pulsars, counts)
        if (d := differences.get(name))
    ]
    passed = len(differences) - len(comparison.outliers)
    parts = [
        f"Simulated, as the paper's data are not at hand: {PULSES} Gaussian pulses of S/N {SNR} "
        f"each, 1050-1450 MHz, 128 channels, {TSAMP * 1e6:.1f} µs samples, 30 scintles, no "
        f"scattering. Periods and widths are from ATNF {catalogue.version} "
        f"({sum(not p.w50 for p in pulsars.values())} without a width get {UNKNOWN_WIDTH} turns) "
        "and the injected DMs from the paper's table. Each is measured with `--per-pulse "
        "--period` and no prior DM.",
        f"**{passed} of {len(pulsars)}** are within 0.5% or within their errors of the injected "
        "DM. The rms difference is "
        f"{common.rms(np.array([d.sigma for d in differences.values()])):.2f} errors.",
        common.markdown(["pulsar", "injected", "pulses", "measured", "%", "errors"], rows),
    ]
    figure = comparison_figure(comparison, "Simulated FAST pulsars against their injected DMs")
    common.write_page(args.out, "fast_pulsars", "The paper's 48 pulsars, simulated", parts, figure)


if __name__ == "__main__":
    main()
