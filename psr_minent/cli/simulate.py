"""`psr-minent simulate` and `psr-minent demo`"""

import os
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import MinentError
from ..output.table import table, with_error
from . import shared
from .console import Console


def _option(text: str, metavar: str = "X") -> Any:
    return Option(help=text, metavar=metavar)


def simulate(
    out: Annotated[str, Argument(metavar="OUT", help="The file to write.")],
    dm: Annotated[float, _option("The true DM.")] = 30.0,
    header_dm: Annotated[
        float | None, _option("The DM in the header. [default: the true one]")
    ] = None,
    snr: Annotated[float, _option("Optimal S/N of the whole observation.")] = 100.0,
    shape: Annotated[str, _option("narrow, double, broad, micro or triple.", "NAME")] = "narrow",
    width: Annotated[float | None, _option("FWHM in turns. [default: by shape]")] = None,
    period: Annotated[float, _option("Seconds.")] = 0.1,
    freq: Annotated[float, _option("Centre of the band in MHz.")] = 1400.0,
    bandwidth: Annotated[float, _option("MHz; negative for descending channels.")] = 400.0,
    nchan: Annotated[int, _option("Channels.", "N")] = 128,
    nbin: Annotated[int, _option("Bins per turn.", "N")] = 512,
    nrow: Annotated[
        int, Option("--nrow", "--nsub", metavar="N", help="Sub-integrations, or pulses.")
    ] = 1,
    nulls: Annotated[int, _option("How many of them are nulls.", "N")] = 0,
    scattering: Annotated[float, _option("Scattering time in turns, at mid-band.")] = 0.0,
    evolution: Annotated[float, _option("Change of the profile across the band.")] = 0.0,
    drift: Annotated[float, _option("Fraction of the band that each component drifts down.")] = 0.0,
    scintillation: Annotated[float, _option("Scintles across the band.")] = 0.0,
    occupancy: Annotated[float, _option("Fraction of the band that holds the pulse.")] = 1.0,
    uneven_noise: Annotated[float, _option("Scatter of the log of the channels' noise.")] = 0.0,
    interference: Annotated[float, _option("Fraction of channels with RFI.")] = 0.0,
    impulse: Annotated[float, _option("S/N of an undispersed burst of RFI.")] = 0.0,
    seed: Annotated[int, _option("Seed of the noise.", "N")] = 0,
    source: Annotated[str, _option("The source's name.", "NAME")] = "J0000+0000",
    mjd: Annotated[
        float, Option(metavar="X", min=1, max=1e6, help="Start of the observation.")
    ] = 60000.0,
    mode: Annotated[str, _option("fold or search (PSRFITS), or filterbank.", "NAME")] = "fold",
    tsamp: Annotated[
        float | None, _option("Seconds per search-mode sample. [default: period/nbin]")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Let OUT replace an unrelated file, but never data.")
    ] = False,
    quiet: shared.Quiet = False,
) -> int:
    """Write a synthetic observation at a known DM."""
    fields = {key: value for key, value in locals().items() if key not in ("out", "quiet")}
    from .. import simulation

    simulation.simulate(out, **fields)
    Console(quiet).note(f"wrote a simulated observation at DM {dm:g} to {out}")
    return 0


def demo(
    directory: Annotated[
        str, Argument(metavar="[DIR]", help="Where the files go.")
    ] = "psr-minent-demo",
) -> int:
    """Simulate an archive with a wrong header DM, measure it, plot it and write the DM back."""
    from .. import load, measure, plot, simulate, update_archive
    from ..simulation.files import guard_simulation

    dm, header_dm = 42.5, 39.0
    archive, updated, figure = (
        os.path.join(directory, name) for name in ("demo.ar", "demo.dm.ar", "demo.png")
    )
    for path in (archive, updated):
        guard_simulation(path)
    simulate(
        archive,
        dm=dm,
        header_dm=header_dm,
        shape="double",
        snr=150,
        scintillation=5,
        interference=0.04,
    )
    print(f"Simulated a pulsar at DM {dm}, with DM {header_dm} in its header.\n")
    result = measure(archive)
    print(table(result))
    plot(result, figure)
    update_archive(archive, result, updated)
    print(
        f"\nDrew {figure} and wrote {updated}, whose header now says {load(updated).header_dm:.4f}."
    )
    if result.dm is None or not result.err or abs(result.dm - dm) > 4 * result.err:
        raise MinentError(f"the demo did not recover DM {dm}; please report this")
    print(
        f"Recovered DM {with_error(result.dm, result.err)}, "
        f"{abs(result.dm - dm) / result.err:.1f}σ from the truth."
    )
    return 0
