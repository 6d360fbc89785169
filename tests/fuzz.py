"""Feed seeded mutants of each format to its parser, under a cap on time and memory.

    python -m tests.fuzz ROUNDS SEED [FORMAT]...

It works in the current directory, and leaves the mutant that it failed on as `file`.
"""

import contextlib
import io
import pickle
import pickletools
import random
import re
import resource
import signal
import sys
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from psr_minent import MinentError, load, simulate
from psr_minent.folding.plan import plan_folding
from psr_minent.io.predictors.text_files import read_predictor
from psr_minent.io.user_data import kind_of_data
from psr_minent.observation import Observation
from psr_minent.options import Options

from . import array_files, fold_files
from .cli.test_bad_input import FORMATS, use_archive, use_array, written
from .conftest import SMALL
from .mutations import mutated

SECONDS = 10  # of processor time, for one file of a few kilobytes
BYTES = 2**30  # beyond what the process has when it starts
WORDS = [b",", b";", b"\t", b" ", b"\n", b"\r", b'"', b"#", b".", b"-", b"e9", b"9" * 400, b"\xff"]
PICKLE_PIECES = [op.code.encode("latin-1") for op in pickletools.opcodes]
PICKLE_PIECES += [b"h\x02", b"h\x05", b"2\x86", b"]2a", b"K\x01", b"q\x02"]


def use_reader(path, **reading):
    obs = load(path, backend="builtin", **reading)
    obs.row(0, 0, min(obs.shape[2], 64))


def npz_with_pickle(path, raw):
    """fitburst's file, with `raw` for the pickle of its metadata."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|O", "fortran_order": False, "shape": ()}
    )
    samples = io.BytesIO()
    np.save(samples, array_files.DEDISPERSED)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        packed.writestr("metadata.npy", header.getvalue() + raw)
        packed.writestr("data_full.npy", samples.getvalue())


def sound_pickle(protocol):
    metadata = {"res_time": np.float64(1e-3), "res_freq": 9.7, "freqs_bin0": 1200}
    metadata |= {"bad_chans": np.arange(3), "is_dedispersed": False, "notes": [("a", b"b"), {1: 2}]}
    return pickle.dumps(np.array(metadata), protocol)


def use_pickle(path):
    """A zip's checksum would turn every mutant away, so the pickle is mutated first."""
    npz_with_pickle("file.npz", Path(path).read_bytes())
    use_reader("file.npz")


def table(separator, decimal_mark):
    rows = (separator.join(f"{x:.3f}" for x in row) for row in array_files.DEDISPERSED.T[:40, :9])
    return ("# notes\nA title\n" + "\n".join(rows)).replace(".", decimal_mark).encode()


def with_pieces(pieces, raw, rng):
    """`raw` with some of the format's own tokens put in, at times by the thousand."""
    for _ in range(rng.choice([1, 2, 8])):
        at = rng.randrange(len(raw))
        piece = b"".join(rng.choices(pieces, k=rng.choice([1, 2, 3])))
        raw = raw[:at] + piece * rng.choice([1, 1, 1, 40, 5000]) + raw[at + rng.choice([0, 1]) :]
    return raw


def binary_par(path):
    lines = [
        "PSRJ J1200-3000",
        "RAJ 12:00",
        "DECJ -30:00",
        "PMRA 5",
        "F0 400",
        "F1 -1e-15",
        "DM 20",
    ]
    lines += ["PEPOCH 59000", "GLEP_1 59500", "GLF0D_1 1e-6", "GLTD_1 9", "WAVE_OM 1", "WAVE1 1 2"]
    lines += ["BINARY DDGR", "PB 0.2", "A1 2", "T0 59000", "ECC 0.1", "MTOT 2.7", "M2 1.3"]
    Path(path).write_text("\n".join(lines))


def use_for_folding(path):
    obs = Observation(np.zeros((2, 64)), (1300, 1400), 1.0, mjd=60000.0)
    plan_folding(obs, Options(ephemeris=path))


def parsers():
    """By name: what makes a sound file, what parses it, and the tokens of its format."""
    found = {}
    for name, (make, use) in FORMATS.items():
        if use in (use_archive, use_array):
            found[name] = make, use_reader, None
        elif name not in ("joined", "npy"):
            found[name] = make, use, WORDS
    described = partial(use_reader, freqs=(1500, 1200), tsamp=1e-3)
    print_pdv = partial(fold_files.pdv, obs=simulate(**SMALL | {"nchan": 4, "nbin": 8}))
    return found | {
        "npy": (FORMATS["npy"][0], described, None),
        "pickle 2": (partial(sound_pickle, 2), use_pickle, PICKLE_PIECES),
        "pickle 4": (partial(sound_pickle, 4), use_pickle, PICKLE_PIECES),
        "commas": (partial(table, ",", "."), described, WORDS),
        "semicolons": (partial(table, ";", ","), described, WORDS),
        "spaces": (partial(table, " ", "."), described, WORDS),
        "pdv": (partial(written, print_pdv), partial(use_reader, folded=True, period=1), WORDS),
        "polycos": (
            partial(written, fold_files.polycos),
            partial(read_predictor, day=60000),
            WORDS,
        ),
        "folding": (partial(written, binary_par), use_for_folding, WORDS),
        "guard": (partial(table, " ", "."), kind_of_data, WORDS),
    }


class TooSlow(BaseException):
    """No parser may take this for damage, and report it as such."""


@contextlib.contextmanager
def time_cap():
    def stop(*_):
        raise TooSlow

    signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    yield
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def cap_memory():
    now = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (now + BYTES, now + BYTES))


def fuzz(make, use, pieces, rounds, rng):
    """The count of mutants that were refused. Any other error is raised."""
    Path("sound").unlink(missing_ok=True)  # a simulation would not replace the last format's
    sound, refused = make(), 0
    Path("file").write_bytes(sound)
    use("file")
    for _ in range(rounds):
        by_pieces = pieces and rng.random() < 0.5
        Path("file").write_bytes(
            with_pieces(pieces, sound, rng) if by_pieces else mutated(sound, rng)
        )
        with time_cap():
            try:
                use("file")
            except MinentError as error:
                assert re.fullmatch(r".*file.*; .+", str(error)), error
                refused += 1
    return refused


def main(rounds, seed, *names):
    warnings.filterwarnings("error", category=RuntimeWarning, module="psr_minent")
    each = parsers()
    cap_memory()
    for name in names or each:
        refused = fuzz(*each[name], int(rounds), random.Random(int(seed)))
        print(f"{name}: {refused} of {rounds} refused", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
