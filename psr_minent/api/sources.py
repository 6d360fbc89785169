"""Open what the user gave to be measured or to serve as a template: files, archives or arrays."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import UsageError
from ..io import bindings
from ..io.arrays.common import UnreadArray, build_with_unknown_axes
from ..io.files.stamp import file_checksum
from ..io.formats import load
from ..io.join_archives import join_archives, with_folders_listed
from ..io.overrides import apply_overrides
from ..observation import Header, Observation
from ..options import ReadOptions

# `series` is imported only where it is needed, as a plain run starts quicker without it.
if TYPE_CHECKING:
    from ..io.psrfits.clock import ArchiveTiming
    from ..series.template.standard import SeriesTemplate


@dataclass(frozen=True, eq=False)
class FoldedBands:
    """Folded observations of simultaneous bands that are to be joined, and the timing of each."""

    observations: Sequence[Observation]
    timings: "Sequence[ArchiveTiming]"


def is_path(source: Any) -> bool:
    """Whether `source` is the name of a file."""
    return isinstance(source, str | os.PathLike)


def is_from_files(source: Any) -> bool:
    """Whether `source` is the name of a file, or a list of such names."""
    return all(map(is_path, _as_list(source)))


def _as_list(source: Any) -> Sequence[Any]:
    return source if isinstance(source, list | tuple) else [source]


def file_names(source: Any, join: bool) -> list[str]:
    """The names of the files that `source` gives. Those to `join` may be given as their folder."""
    names = [os.fspath(name) for name in _as_list(source)]
    return with_folders_listed(names) if join else names


def is_folded(opened: Observation | FoldedBands) -> bool:
    """Whether archives were opened, and not search-mode data. Only those can be updated."""
    return isinstance(opened, FoldedBands) or opened.period is not None


def file_checksums(files: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """The name and checksum of each file."""
    return tuple((file, file_checksum(file)) for file in files)


def open_source(
    source: Any,
    read_options: ReadOptions,
    *,
    join: bool = False,
    per_pulse: bool = False,
    backend: str = "auto",
    commands: Sequence[str] = (),
) -> Observation | FoldedBands:
    """Open a path, a list of paths to join, a psrchive.Archive, an `Observation` or an array.

    Folded files that are joined are simultaneous bands or, with `per_pulse`, follow in time.
    """
    if is_from_files(source):
        keywords = {"backend": backend, "commands": commands, "join": join, **asdict(read_options)}
        return _load_files(file_names(source, join), keywords, per_pulse)
    if bindings.is_archive(source):
        obs = bindings.from_archive(source, commands, read_options.products)
        return apply_overrides(obs, read_options)
    needs_a_file = commands or read_options.gives_packing or read_options.products != "auto"
    if isinstance(source, Observation) and not needs_a_file and read_options.axes == "auto":
        return apply_overrides(source, read_options)
    if isinstance(source, np.ndarray) and not needs_a_file:
        obs = build_with_unknown_axes(Header(), read_options, UnreadArray.from_array(source))
        return apply_overrides(obs, read_options)
    raise UsageError(
        f"cannot measure a {type(source).__name__} this way; give a path or a psrchive.Archive, or "
        "arrays in an Observation (which take no psrsh commands, packing, products or axes)"
    )


def _load_files(
    names: Sequence[str], keywords: dict[str, Any], per_pulse: bool
) -> Observation | FoldedBands:
    """Read the files with `load` and these `keywords`, but join folded ones in time or band."""
    is_joined = len(names) > 1 and keywords["join"]
    if not is_joined or load(names[0], **keywords).period is None:
        return load(names, **keywords)
    if per_pulse:
        return join_archives(names, partial(load, **keywords))
    from ..series.records import read_archive_timing

    observations = [load(name, **keywords) for name in names]
    for obs in observations:
        if obs.period is None:
            raise obs.error(f"is not folded, and {names[0]} is", "join files of one kind")
    return FoldedBands(
        observations, [read_archive_timing(name, keywords["commands"]) for name in names]
    )


def open_template(source: Any, like: Observation, period: float | None = None) -> "SeriesTemplate":
    """Make a template from a path, a psrchive.Archive, an `Observation` or an array.

    An array is taken to be in the band of `like`, whose period in seconds is `period` unless it is
    folded already.
    """
    from ..series.template.read import read_template, template_from_observation

    if is_path(source):
        return read_template(os.fspath(source))
    if bindings.is_archive(source):
        return template_from_observation(bindings.from_archive(source, (), "auto"))
    if isinstance(source, Observation):
        return template_from_observation(source)
    if like.period is not None:
        period = float(like.period.mean())
    return template_from_observation(_array_as_observation(source, like, period))


def _array_as_observation(source: Any, like: Observation, period: float | None) -> Observation:
    """A profile (nbin,), or a portrait (nchan, nbin) in the channels of `like`, as folded data."""
    try:
        profiles: np.ndarray = np.ma.atleast_2d(np.ma.asarray(source, float))
    except (TypeError, ValueError):
        raise UsageError(
            f"a {type(source).__name__} cannot be a template; give a path, an Observation, a "
            "psrchive.Archive or an array"
        ) from None
    header = Header(file="<template array>")
    if profiles.ndim == 2 and len(profiles) == 1:  # nothing is dedispersed, so any period will do
        return Observation(profiles, [like.ref_freq], period=period or 1.0, header=header)
    nchan = like.shape[1]
    if profiles.ndim > 2 or len(profiles) != nchan:
        raise UsageError(
            f"the template has the shape {profiles.shape}, and the data have {nchan} channels; "
            f"give (nbin,), ({nchan}, nbin), or an Observation with its own frequencies"
        )
    if period is None:
        raise UsageError("the template's period is not known; give it as an Observation")
    freqs = like.freqs[0]
    return Observation(profiles, freqs, period=period, ref_freq=like.ref_freq, header=header)
