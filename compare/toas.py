"""Are our TOAs pat's, and does PINT fit our wideband ones?"""

import contextlib
import io
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psr_minent import cli, load
from psr_minent.numerics import dispersion
from psr_minent.output.figures import style

from . import common, j1643, pint_offline
from .common import cell


@dataclass(frozen=True)
class Line:
    """One TOA of a .tim file: MHz, the MJD, and its error in seconds."""

    file: str
    freq: float
    mjd: Decimal
    err: float
    flags: dict[str, str]

    @property
    def key(self) -> tuple[str, str, str]:
        """Its archive's name, and its sub-integration and channel."""
        return Path(self.file).name, self.flags.get("-subint", "0"), self.flags.get("-chan", "0")


@dataclass(frozen=True)
class PatRun:
    """The archives and the one-profile template that gave pat's TOAs in the file `tim`."""

    files: list[Path]
    template: Path
    scrunched: bool
    tim: Path


def read_tim(path: Path) -> list[Line]:
    """The TOAs in a file of tempo2's format."""
    lines = [line.split() for line in path.read_text().splitlines()]
    return [
        Line(name, float(freq), Decimal(mjd), 1e-6 * float(err), dict(zip(rest[1::2], rest[2::2])))
        for name, freq, mjd, err, *rest in (one for one in lines if one[4:] and one[0] != "C")
    ]


def pat_runs(data: Path) -> Iterator[PatRun]:
    """Those in the data's list of commands, but for the wideband one."""
    for command in common.needed(data / "toas" / "commands.txt", "--data").read_text().splitlines():
        words = shlex.split(command)
        if "-P" not in words:
            template, *patterns, _, tim = words[words.index("-s") + 1 :]
            files = [file for pattern in patterns for file in sorted(data.glob(pattern))]
            yield PatRun(files, data / template, "-F" in words, data / tim)


def series(*arguments: object) -> None:
    """Run the command quietly."""
    with contextlib.redirect_stdout(io.StringIO()):
        status = cli.run(["series", "-q", *map(str, arguments)])
    assert status == 0


def differences(run: PatRun, options: Sequence[str] = ()) -> np.ndarray:
    """(n, 2) our TOAs less pat's and our errors, both over pat's errors. NaN where we have none."""
    theirs, found = read_tim(run.tim), []
    for file in run.files:  # one by one, as a series would keep only one of two copies
        obs = load(file)
        count = 1 if run.scrunched else obs.shape[1]
        with tempfile.TemporaryDirectory() as folder:
            tim = Path(folder, "a.tim")
            wanted = ("--tim", tim, "--tim-subbands", count, "--tim-subints")
            series(file, "--template", run.template, *wanted, *options)
            ours = {line.key: line for line in read_tim(tim)}
        period = float(obs.tsamp.mean() * obs.shape[2])
        for line in (line for line in theirs if line.key[0] == file.name):
            if (own := ours.get(line.key)) is None:
                found.append((np.nan, np.nan))
                continue
            sweep = float(dispersion.delay(obs.header_dm, np.array(own.freq), line.freq))
            turns = (float((own.mjd - line.mjd) * 86400) - sweep) / period
            found.append(((turns - round(turns)) * period / line.err, own.err / line.err))
    return np.array(found)


def against_pat(data: Path) -> str:
    """A table with a row for each of pat's files."""
    rows = []
    for run in pat_runs(data):
        misses, errors = differences(run).T
        uncleaned = differences(run, ["--clean", "none"])[:, 0]
        sizes = [np.nanmedian(abs(one)) for one in (misses, uncleaned)]
        counts = [len(misses), np.isnan(misses).sum(), np.sum(abs(misses) > 1)]
        rows.append([run.tim.stem, *counts, *(cell(x, ".3f") for x in sizes)])
        rows[-1].append(cell(np.nanmedian(errors)))
    header = ["pat's file", "TOAs", "left out as RFI", "over 1σ apart", "median difference (σ)"]
    return common.markdown([*header, "with `--clean none`", "our error ÷ pat's"], rows)


def with_pint(data: Path, figure: Figure) -> list[str]:
    """PINT's fits of our wideband TOAs of the simulated J1643-1224."""
    if not pint_offline.is_installed():
        return ["PINT or skyfield-data was missing."]
    epochs = j1643.epochs(data)
    with tempfile.TemporaryDirectory() as folder:
        par, tim = Path(folder, "a.par"), Path(folder, "a.tim")
        shutil.copyfile(data / "toas" / "J1643_tdb.par", par)
        series(*epochs.files, "--tim", tim, "--par", par)
        wideband = pint_offline.fit(par, tim)
        held = pint_offline.fit(par, tim, dict(zip(epochs.mjds, epochs.dms)))
    axes = figure.subplots()
    mjds, errors = held.toas.get_mjds().value, held.toas.get_errors().to_value("us")
    axes.errorbar(mjds, held.time_resids.to_value("us"), errors, fmt="o", color=style(0)[0], ms=3)
    axes.axhline(0, color="0.6", linewidth=0.8)
    title = "J1643-1224 (simulated), with the injected DMs"
    axes.set(title=title, xlabel="MJD", ylabel="Timing residual (µs)")
    return [
        j1643.DESCRIPTION,
        "PINT refits the example's timing model, with DE421 and no clock corrections.",
        f"- With the DMX ranges of `--par` free, the wideband fit has a reduced χ² of "
        f"{wideband.reduced_chi2:.2f}, for {wideband.dof} degrees of freedom.\n"
        f"- With them held at the injected DMs, the residuals are "
        f"{held.rms_weighted().to_value('us'):.2f} µs rms, and the reduced χ² is "
        f"{held.reduced_chi2:.2f}.",
    ]


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--data", type=Path, default=common.SHARED / "data", help="the data")
    args = options.parse_args()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    parts = [
        "## Ordinary TOAs against pat's",
        "Each archive is timed with `--tim-subbands` and `--tim-subints`, against the one profile "
        "that `pat` had. Names that end in `_F` are scrunched in frequency, and the others have a "
        "TOA for each channel. TOAs are compared at one frequency and modulo the period, and σ is "
        "`pat`'s error. J1643 and SIM are simulations, and the rest are telescope data. Where a "
        "channel or a sub-integration shows no pulse, `pat` takes the highest noise peak and we "
        "take one near the archive's pulse.",
        against_pat(args.data),
        "## Wideband TOAs in PINT",
        *with_pint(args.data, figure),
    ]
    common.write_page(args.out, "toas", "Times of arrival", parts, figure)


if __name__ == "__main__":
    main()
