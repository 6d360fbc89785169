"""The search-mode part of the speed study: a gigabyte against one NumPy pass and sigpyproc."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from psr_minent import simulate
from psr_minent.io.files.binary import BinaryFile
from psr_minent.io.psrfits.fitsfile import padded_size, read_hdus

from . import common
from .races import Race, in_turn, ours

FAST: dict[str, Any] = {
    "dm": 230,
    "period": 0.7,
    "nchan": 4096,
    "freq": 1250,
    "bandwidth": 500,
    "width": 0.01,
}
JOBS = ("--period 0.7", "--period 0.7 --per-pulse --dm-range 220 240", "--dm-range 1 1000")
# The least that any tool for search-mode data has to do.
ONE_PASS = """
import sys, time, numpy as np
offset, nrow, size, skip, nchan = map(int, sys.argv[2:])
start = time.perf_counter()
rows = np.memmap(sys.argv[1], "u1", "r", offset, (nrow, size))[:, skip:]
total = np.zeros(nchan, "f4")
for row in rows:
    for block in np.asarray(row).reshape(-1, 64, nchan):
        total += block.astype("f4").sum(axis=0)
print(time.perf_counter() - start)
"""
# Its ways to the same fold: directly, or after its threaded sub-banding or averaging in time.
SIGPYPROC = """
import sys
from sigpyproc.readers import FilReader
path, way, gulp, scratch = sys.argv[1:]
reader, dm, reading = FilReader(path), 230, {"gulp": int(gulp), "quiet": True}
if way == "sub-banding":
    reader, dm = FilReader(reader.subband(dm, 128, outfile_name=scratch, **reading)), 0
if way == "averaging in time":
    reader = FilReader(reader.downsample(tfactor=13, outfile_name=scratch, **reading))
reader.fold(0.7, dm, nbins=1024, nints=1, nbands=128, **reading)
"""
SIGPYPROC_WAYS = ("nothing", "sub-banding", "averaging in time")
SIGPYPROC_GULPS = (13 * 2**8, 13 * 2**11, 2**18)


def one_pass(path: Path) -> float:
    """The seconds of one NumPy pass over a PSRFITS file's samples."""
    table = read_hdus(BinaryFile(path))[-1]
    layout = table.data_start, table.nrow, table.row_size, table.column("DATA").offset, 4096
    return float(common.run([sys.executable, "-c", ONE_PASS, path, *layout]).stdout)


def measuring(path: Path, job: str, *prefix: object) -> float:
    """Our seconds for one job, which has to find the pulsar. `prefix` goes before the command."""
    run = common.run([*prefix, *ours(path, *job.split(), "-i", "entropy")])
    found = json.loads(run.stdout)["results"][0]["indicators"]["entropy"]
    if found["status"] != "ok" or abs(found["dm"] - FAST["dm"]) > 5 * found["err"]:
        sys.exit(f"{job} did not give DM {FAST['dm']}: {found}")
    return run.seconds


def against_one_pass(path: Path, label: str, job: str) -> Race:
    seconds = in_turn(lambda: measuring(path, job), lambda: one_pass(path))
    return Race(f"{label}, `{job.replace(f'{path.parent}/', '')}`", "one NumPy pass", *seconds)


def with_four_polarisations(source: Path, path: Path) -> None:
    """Rewrite a file as FAST's are. AA and BB are its samples, and CR and CI those reversed."""
    nchan = FAST["nchan"]
    with fits.open(source) as tables, open(path, "wb") as out:
        rows, keys = tables["SUBINT"].data, tables["SUBINT"].header
        repeated = {"DAT_OFFS": f"{4 * nchan}E", "DAT_SCL": f"{4 * nchan}E"}
        repeated["DATA"] = f"{4 * nchan * keys['NSBLK']}B"
        columns = [
            fits.Column(one.name, repeated.get(one.name, one.format)) for one in rows.columns
        ]
        table = fits.BinTableHDU.from_columns(columns, keys, nrows=0)
        table.header.update(NAXIS2=len(rows), NPOL=4, POL_TYPE="AABBCRCI")
        out.write((tables[0].header.tostring() + table.header.tostring()).encode())
        record = np.zeros(1, table.data.dtype.newbyteorder(">"))
        for row in rows:
            for name in rows.names[:-1]:
                record[name] = np.tile(row[name], 4) if name in repeated else row[name]
            samples = row["DATA"].reshape(-1, 1, nchan)
            crossed = samples[::-1, :, ::-1]
            record["DATA"] = np.hstack([samples, samples, crossed, crossed]).ravel()
            out.write(record.tobytes())
        out.write(bytes(padded_size(out.tell()) - out.tell()))


def against_sigpyproc(python: str | None, folder: Path, fields: dict[str, Any]) -> Race:
    """Our whole search of a filterbank, and the quickest of sigpyproc's folds."""
    path = folder / "fast.fil"
    simulate(path, mode="filterbank", **fields)
    label = f"the 1 GB as a filterbank, `{JOBS[0]}`"
    peer = "sigpyproc's fold, given the DM"
    if not python:
        return Race(label, peer, measuring(path, JOBS[0]), None)

    def folding(way: str, gulp: int) -> float:
        command = [python, "-c", SIGPYPROC, path, way, gulp, folder / "less.fil"]
        try:
            return common.run(command).seconds
        except SystemExit:  # it crashes with some reads that are shorter than the file
            return np.inf

    settings = [(way, gulp) for way in SIGPYPROC_WAYS for gulp in SIGPYPROC_GULPS]
    for way in SIGPYPROC_WAYS:  # which compiles its kernels
        folding(way, SIGPYPROC_GULPS[-1])
    way, gulp = min(settings, key=lambda setting: folding(*setting))
    seconds = in_turn(lambda: measuring(path, JOBS[0]), lambda: folding(way, gulp))
    return Race(label, f"{peer}, after {way}", *seconds)


def search_mode(sigpyproc: str | None, folder: Path) -> tuple[list[Race], list[str]]:
    """The races, and the page's paragraphs about them."""
    path, wide, par = folder / "fast.sf", folder / "four.sf", folder / "a.par"
    fields: dict[str, Any] = {"tsamp": 49.152e-6, "nrow": 17, "nbin": 1024, "snr": 250, **FAST}
    obs = simulate(path, mode="search", **fields)
    spin = 1 / FAST["period"] / (obs.doppler or 1)
    par.write_text(f"RAJ 05:00:00\nDECJ 20:00:00\nF0 {spin}\nDM 229\nUNITS TDB\n")
    races = [against_one_pass(path, "1 GB of search-mode data", job) for job in JOBS]
    races.append(against_one_pass(path, "1 GB of search-mode data", f"-E {par}"))
    first_runs = [
        measuring(path, job, "env", f"NUMBA_CACHE_DIR={folder / f'cache{number}'}") - race.ours
        for number, (job, race) in enumerate(zip(JOBS, races))
    ]
    with_four_polarisations(path, wide)
    label = f"the same with four polarisations, {wide.stat().st_size / 1e9:.1f} GB"
    races += [against_one_pass(wide, label, job) for job in JOBS]
    path.unlink()
    wide.unlink()
    races.append(against_sigpyproc(sigpyproc, folder, fields))
    return races, [
        "The search-mode file has 4096 channels of 8 bits at 49.152 µs, and a 0.7 s pulsar at DM "
        "230. We run `-i entropy`, and only `-E` is told the DM. One NumPy pass maps the file, "
        "turns its samples to float32 and adds them; its time leaves out Python's start-up. "
        "sigpyproc is tried with three ways to fold and three sizes of read, and takes the "
        "quickest that it completes.",
        "Both programs have their kernels compiled already. With none compiled, our first run of "
        f"the first three jobs takes {min(first_runs):.1f} to {max(first_runs):.1f} s more.",
    ]
