"""An `Observation` from what an array file says, with the user's options filling in the rest."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import MinentError, damaged, file_error
from ..observation import Header, Observation
from ..options import Reading
from .limits import check_shape


@contextlib.contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Report as damage whatever a parser raises on a file that should be `kind`."""
    try:
        yield
    except (MinentError, MemoryError):
        raise
    except Exception as error:  # zipfile, pickle and HDF5 between them raise nearly every type
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise damaged(name, f"it is not a sound {kind} file ({detail})") from None


def observation(header: Header, reading: Reading, data: Any, **facts: Any) -> Observation:
    """`facts` are `Observation`'s arguments, with None for one that the file should have given."""
    name, data = header.file, np.asanyarray(data)
    if data.ndim == 4 and data.shape[1] == 1:  # as PSRCHIVE gives total intensity
        data = data[:, 0]
    if data.ndim not in (2, 3):
        cure = "save total intensity as (channel, sample), or folded (row, channel, bin)"
        raise file_error(name, f"holds an array of shape {data.shape}", cure)
    nrow, nchan, nbin = (1, *data.shape)[-3:]
    check_shape(name, nrow, 1, nchan, min(nbin, 1))

    if reading.removed_dm is not None:
        facts["removed_dm"] = reading.removed_dm
    if reading.tsamp and facts.get("period") is None:
        facts["tsamp"] = reading.tsamp
    if reading.period:
        facts["period"] = reading.period
    elif reading.folded and facts.get("period") is None and facts.get("tsamp") is not None:
        facts["period"] = np.multiply(facts["tsamp"], nbin)
    if facts.get("freqs") is None and nchan > nbin and len(reading.freqs or ()) == 2:
        note = f"it was taken as {nchan} channels of {nbin} samples; transpose it if time is first"
        header = replace(header, warnings=(*header.warnings, note))
    facts["freqs"] = reading.frequencies(name, nchan, facts.get("freqs"))

    turns = reading.folded or nrow > 1
    lacking = {}
    if facts["freqs"] is None:
        lacking["its frequencies"] = "--freqs FIRST LAST (MHz)"
    if facts.get("period") is None and turns:
        lacking["its period"] = "--period S" if reading.folded else "--folded --period S"
    elif facts.get("period") is None and facts.get("tsamp") is None:
        lacking["its sample time"] = "--tsamp S (or --folded --period S)"
    if facts.get("removed_dm", 0.0) is None:
        lacking["the DM that was taken out of it"] = "--removed-dm X"
    if lacking:
        cure = f"give {' and '.join(lacking.values())}"
        raise file_error(name, f"does not state {' or '.join(lacking)}", cure)
    stated = {key: value for key, value in facts.items() if value is not None}
    return Observation(data, header=header, **stated)
