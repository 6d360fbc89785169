"""`psr-minent simulate`, which writes a synthetic observation, and `demo`, which measures one."""

import os
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import MinentError
from ..io.user_data import figure_output
from ..numerics.formatting import with_error
from ..output.table import table
from . import flags
from .console import Console


def _of_pulsar(text: str, metavar: str = "X") -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="The pulsar")


def _of_data(text: str, metavar: str = "X", *names: str, **limits: Any) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="The observation", **limits)


def simulate(
    out: Annotated[str, Argument(metavar="OUT", help="The file to write.")],
    dm: Annotated[float, Option(metavar="X", help="The true DM.")] = 30.0,
    header_dm: Annotated[
        float | None, Option(metavar="X", help="The DM in the header. [default: the true one]")
    ] = None,
    snr: Annotated[
        float, Option(metavar="X", help="The optimal S/N of the whole observation.")
    ] = 100.0,
    shape: Annotated[
        str, _of_pulsar("The profile's shape: narrow, double, broad, micro or triple.", "NAME")
    ] = "narrow",
    width: Annotated[
        float | None, _of_pulsar("The pulse's FWHM in turns. [default: set by the shape]")
    ] = None,
    period: Annotated[float, _of_pulsar("The period in seconds.")] = 0.1,
    freq: Annotated[float, _of_data("The centre of the band in MHz.")] = 1400.0,
    bandwidth: Annotated[
        float, _of_data("The bandwidth in MHz. It is negative for descending channels.")
    ] = 400.0,
    nchan: Annotated[int, _of_data("The number of channels.", "N")] = 128,
    nbin: Annotated[int, _of_data("The number of bins in a turn.", "N")] = 512,
    nrow: Annotated[
        int, _of_data("The number of sub-integrations, or of pulses.", "N", "--nrow", "--nsub")
    ] = 1,
    nulls: Annotated[int, _of_pulsar("How many sub-integrations or pulses are nulls.", "N")] = 0,
    scattering: Annotated[float, _of_pulsar("The scattering time at mid-band, in turns.")] = 0.0,
    evolution: Annotated[float, _of_pulsar("How much the profile changes across the band.")] = 0.0,
    drift: Annotated[
        float, _of_pulsar("The fraction of the band that each component drifts down.")
    ] = 0.0,
    scintillation: Annotated[float, _of_pulsar("The number of scintles across the band.")] = 0.0,
    occupancy: Annotated[float, _of_pulsar("The fraction of the band that holds the pulse.")] = 1.0,
    uneven_noise: Annotated[
        float, _of_data("The scatter of the log of the channels' noise.")
    ] = 0.0,
    interference: Annotated[float, _of_data("The fraction of the channels that have RFI.")] = 0.0,
    impulse: Annotated[float, _of_data("The S/N of an undispersed burst of RFI.")] = 0.0,
    seed: Annotated[int, Option(metavar="N", help="The seed of the noise.")] = 0,
    source: Annotated[str, _of_pulsar("The source's name.", "NAME")] = "J0000+0000",
    mjd: Annotated[float, _of_data("The MJD at the start.", min=1, max=1e6)] = 60000.0,
    mode: Annotated[
        str,
        Option(metavar="fold|search|filterbank", help="Write this kind of PSRFITS, or SIGPROC."),
    ] = "fold",
    tsamp: Annotated[
        float | None, _of_data("The seconds in a search-mode sample. [default: period/nbin]")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help=flags.OVERWRITE_HELP)] = False,
    quiet: flags.Quiet = False,
) -> int:
    """Write a synthetic observation at a known DM."""
    fields = {key: value for key, value in locals().items() if key not in ("out", "quiet")}
    from .. import simulation

    simulation.simulate(out, **fields)
    Console(quiet).note(f"wrote a simulated observation at DM {dm:g} to {out}")
    return 0


def demo(
    directory: Annotated[
        str, Argument(metavar="[DIR]", help="Put the files in this directory.")
    ] = "psr-minent-demo",
    overwrite: Annotated[bool, Option("--overwrite", help=flags.OVERWRITE_HELP)] = False,
) -> int:
    """Simulate an archive with a wrong header DM, measure it, plot it and write the DM back."""
    from .. import simulation
    from ..api.measure import measure
    from ..api.outputs import plot
    from ..api.writing import update_archive
    from ..io.formats import load
    from ..output.write.archive import archive_copy

    dm = 42.5
    header_dm = 39.0
    archive = os.path.join(directory, "demo.ar")
    updated = os.path.join(directory, "demo.dm.ar")
    figure = os.path.join(directory, "demo.png")
    for output in (archive_copy(updated, archive), figure_output(figure)):
        output.check(overwrite)
    simulation.simulate(
        archive,
        dm=dm,
        header_dm=header_dm,
        shape="double",
        snr=150,
        scintillation=5,
        interference=0.04,
        overwrite=overwrite,
    )
    print(f"Simulated a pulsar at DM {dm}, with DM {header_dm} in its header.\n")
    result = measure(archive)
    print(table(result))
    plot(result, figure, overwrite=overwrite)
    # The copy was checked above. Another release's is from a simulation with another header.
    update_archive(archive, result, updated, overwrite=True)
    print(
        f"\nDrew {figure} and wrote {updated}, whose header now says {load(updated).header_dm:.4f}."
    )
    err = result.err_total
    if result.dm is None or not err or abs(result.dm - dm) > 4 * err:
        raise MinentError(f"the demo did not recover DM {dm}; please report this")
    sigmas = abs(result.dm - dm) / err
    print(f"Recovered DM {with_error(result.dm, err)}, {sigmas:.1f}σ from the truth.")
    return 0
