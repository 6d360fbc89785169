"""`update_archive` and `update_par`, which take a number, a `Result` or a `Series`."""

import logging
import math
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..errors import PathLike, UsageError
from ..io import bindings
from ..numerics import units
from ..options import check_backend
from ..output.write.archive import write_archive
from ..output.write.ephemeris import ParUpdate, write_dm_line
from ..output.write.targets import WriteOptions
from ..result import Estimate, Result
from ..series.types import DmSeries

if TYPE_CHECKING:
    from ..series.output.dmx import DmxUpdate


def update_archive(
    path: "PathLike | Any",
    dm: float | Result | Estimate,
    output: PathLike | None = None,
    *,
    archive_par: bool = False,
    force: bool = False,
    backend: str = "auto",
    overwrite: bool = False,
    min_sigma: float = 0.0,
    dry_run: bool = False,
) -> float:
    """Write a topocentric DM into a folded archive, and return the DM that it then has.

    path: the archive's file, or a psrchive.Archive. The file that this was loaded from then gets
        the DM and no other change that it has had. With no `output`, it gets the DM itself too.
    dm: a number, a `Result` of the same pulsar, or one indicator's part of that, such as
        `result["snr"]`.
    output: a file or a directory for an updated copy. By default the archive is changed in place.
    archive_par: update the ephemeris inside the archive too, as `update_par` would.
    force: write a result even if its status is not "ok", if it is only an offset, or if it is faint
        and far from its header's DM.
    backend: with "auto", PSRFITS is edited directly and keeps every byte that need not change, and
        other formats are written by PSRCHIVE. "builtin" never uses PSRCHIVE, and "psrchive" always
        does.
    overwrite: let the copy replace more than our own unchanged copy of this very archive. It never
        replaces another observation or an ephemeris.
    min_sigma: leave the DM as it is unless it moves by over this many times `err_total`.
    dry_run: write nothing, but refuse whatever a real write would.

    The new file is read back and checked before it replaces anything.
    """
    options = WriteOptions(force, overwrite, min_sigma, dry_run)
    if isinstance(dm, Result | Estimate):
        given: float | Result = _as_result(dm)
    else:
        given = _as_number(dm)
        options.check_has_error(None)
    is_loaded = bindings.is_archive(path)
    name = cast(Any, path).get_filename() if is_loaded else path
    if not isinstance(name, str | os.PathLike):
        raise UsageError(f"cannot update a {type(path).__name__}; give the path of an archive")

    name = os.fspath(name)
    if is_loaded:
        with bindings.translate_errors(name):
            bindings.read_all_rows(path)
    update = write_archive(
        name, given, output, options, archive_par=archive_par, backend=check_backend(backend)
    )
    for note in update.notes:
        logging.getLogger("psr_minent").warning("%s: %s", name, note)
    if is_loaded and output is None and not dry_run:
        with bindings.translate_errors(name, "written"):
            bindings.set_dm(path, update.dm)
    return update.dm


def update_par(
    path: PathLike,
    dm: "float | Result | Estimate | Sequence[Result] | DmSeries",
    output: PathLike | None = None,
    *,
    err: float | None = None,
    force: bool = False,
    overwrite: bool = False,
    dmx_window: float = 0.0,
    dmx_split: bool = False,
    dmx_fit: bool = False,
    jumps: bool = False,
    min_sigma: float = 0.0,
    dry_run: bool = False,
) -> "ParUpdate | DmxUpdate":
    """Write a DM or a series into an ephemeris, in place or in `output`, which may be a directory.

    A number goes on the DM line as given, with `err` if there is one. Results of this pulsar are
    brought to the barycentre, freed of what the model's other terms add to them, and averaged. The
    old DM stays if it is more precise than theirs and agrees with it. What is returned has the `dm`
    and `err` that the line then has, any `notes`, and the lines' `changes`.

    A `Series` is written as DMX ranges, which are tied to those that the file has. What is returned
    counts those `added` and `updated`, and has any `notes` and the `changes`.

    force: write our DM even over a better one, or beside terms that cannot be evaluated, and use
        results whose status is not "ok". Results that are only offsets are never used.
    overwrite: let the copy replace more than our own unchanged copy from these inputs. It never
        replaces an observation or another ephemeris.
    dmx_window: epochs within this many days share a new range.
    dmx_split: split an existing range between its epochs.
    dmx_fit: give new ranges the fit flag 1, as wideband TOAs and those of sub-bands need.
    jumps: add the JUMP and DMJUMP lines that the series' TOAs need.
    min_sigma: leave a DM as it is unless it moves by over this many times our error.
    dry_run: write nothing, but return and refuse whatever a real write would.
    """
    options = WriteOptions(force, overwrite, min_sigma, dry_run)
    dmx_window = units.to_number(dmx_window, "day", "dmx_window")
    if not isinstance(dm, DmSeries):
        if dmx_window or dmx_split or dmx_fit or jumps:
            raise UsageError(
                "dmx_window, dmx_split, dmx_fit and jumps are for a Series; leave them out"
            )
        err = units.to_number(err, units.DM, "err")
        return write_dm_line(path, _as_number_or_results(dm), output, err, options)

    # `update_archive` starts quicker without these.
    from ..series.output.dmx import update_dmx
    from ..series.output.dmx_layout import DmxOptions

    if err is not None:
        raise UsageError("a Series has its own errors; leave out err")
    if not 0 <= dmx_window < math.inf:
        raise UsageError("--dmx-window is in days; give 0 or more")
    ranges = DmxOptions(window=dmx_window, split=dmx_split, fit_new=dmx_fit, with_jumps=jumps)
    return update_dmx(path, [dm], output, ranges, options)


def _as_number_or_results(dm: Any) -> float | list[Result]:
    if isinstance(dm, Result | Estimate):
        return [_as_result(dm)]
    if isinstance(dm, Iterable) and not isinstance(dm, str | np.ndarray):
        return [_as_result(one) for one in dm]
    return _as_number(dm)


def _as_result(given: Any) -> Result:
    """The result itself, or for `result[name]` that result with this indicator adopted."""
    result = given._result if isinstance(given, Estimate) else given
    if not isinstance(result, Result):
        raise UsageError(
            f"cannot write this {type(given).__name__}; give a Result, result[name] or one number"
        )
    return result


def _as_number(dm: Any) -> float:
    try:
        return float(units.to_number(dm, units.DM, "dm"))
    except UsageError:
        raise
    except (TypeError, ValueError):
        raise UsageError(f"a {type(dm).__name__} is not a DM; give a Result or a number") from None
