"""Save a series' template as PSRFITS: an aligned portrait in the channels of its archives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import Angle
from astropy.io import fits

from ... import __version__
from ...errors import MinentError, PathLike, file_error
from ...io.files import atomic
from ...io.search_mode.samples import quantise
from ...io.user_data import check_output
from ...numerics import dispersion, fourier
from ...numerics.units import SECONDS_PER_DAY
from .. import template_facts
from ..standard import Layout, SeriesTemplate
from ..types import DmSeries

_FORMATS = {"i2": "I", "i4": "J", "f4": "E", "f8": "D"}


def guard_template(path: PathLike, source: str = "", overwrite: bool = False) -> None:
    """Refuse to put a template over a file that is not an earlier one."""
    check_output(path, overwrite, "an earlier template", _is_template)


def _is_template(path: str) -> bool:
    """Whether `save_template` made this file."""
    try:
        return template_facts.read_facts(path) is not None
    except MinentError:
        return False


def template_files(series: DmSeries, path: str) -> dict[str, Layout]:
    """The file for each layout of the series' archives. `path` is that of the commonest."""
    if series.template is None and series.zero_point:
        cause = "was not written, as the series was given its template or was read from JSON"
        raise file_error(path, cause, "measure the archives with no template")
    if series.template is None:
        cause = f"was not written, as no epoch of {series.source} is ok"
        raise file_error(path, cause, "see their reasons")
    files = {path: series.template.layouts[0]}
    for layout in series.template.layouts[1:]:
        middle = (layout.freqs.min() + layout.freqs.max()) / 2
        stem = f"{Path(path).stem}_{middle:.0f}MHz_{len(layout.freqs)}x{layout.nbin}"
        while (name := str(Path(path).with_stem(stem))) in files:
            stem += "_"
        files[name] = layout
    return files


def save_template(
    series: DmSeries, path: PathLike, layout: Layout, overwrite: bool = False
) -> None:
    """Write the whole of the series' template, atomically. PSRCHIVE sees it in this `layout`."""
    guard_template(path, overwrite=overwrite)
    template = series.template
    assert template
    rows = template_facts.to_rows(template_facts.facts_of(template))
    column = fits.Column("JSON", f"{template_facts.WIDTH}A", array=np.array(rows))
    facts = fits.BinTableHDU.from_columns([column], name=template_facts.TABLE)
    pairs = template.spectra.astype(np.complex64).view(np.float32)
    columns = [
        fits.Column("FREQ", "D", array=template.freqs),
        fits.Column("SPECTRUM", f"{pairs.shape[1]}E", array=pairs),
    ]
    portrait = fits.BinTableHDU.from_columns(columns, name=template_facts.PORTRAIT)
    with atomic.replace_file(path) as temporary, open(temporary, "wb") as out:
        fits.HDUList([*_archive(series, template, layout), facts, portrait]).writeto(out)


def _one_row(name: str, cells: Mapping[str, np.ndarray], **keys: Any) -> fits.BinTableHDU:
    columns = [
        fits.Column(
            key,
            f"{cell.nbytes}A"
            if cell.dtype.kind == "S"
            else f"{cell.size}{_FORMATS[cell.dtype.str[1:]]}",
            array=cell.reshape(1, -1) if cell.ndim else cell.reshape(1),
        )
        for key, cell in cells.items()
    ]
    table = fits.BinTableHDU.from_columns(columns, name=name)
    table.header.update(keys)
    return table


def _archive(series: DmSeries, template: SeriesTemplate, layout: Layout) -> list[Any]:
    """The primary header, HISTORY and SUBINT of a dedispersed archive with a DM of 0."""
    assert series.period
    freqs, nchan, nbin = layout.freqs, len(layout.freqs), layout.nbin
    middle = (freqs.min() + freqs.max()) / 2
    width = float(np.copysign(np.ptp(freqs), freqs[-1] - freqs[0])) / (nchan - 1)
    spectra = template.at(freqs)
    spectra = spectra * dispersion.phase_ramp(
        np.array(0.5 / nbin), spectra.shape[1]
    )  # to bin 0's middle
    profiles = fourier.to_profiles(spectra, nbin)
    profiles -= np.quantile(profiles, 0.1, axis=1, keepdims=True)
    data, scale, offset = quantise(profiles / profiles.max())
    day, seconds = divmod(
        np.mean([mjd for _, mjd, _, _ in series.points()]) * SECONDS_PER_DAY, SECONDS_PER_DAY
    )
    ra, dec = (Angle(angle, "deg") for angle in series.position or (0.0, 0.0))
    style = {"sep": ":", "precision": 3, "pad": True}
    place = ra.to_string("hourangle", **style), dec.to_string(alwayssign=True, **style)
    primary = fits.PrimaryHDU()
    primary.header.update(
        HDRVER="6.7", FITSTYPE="PSRFITS", OBSERVER=f"psr-minent {__version__} series",
        TELESCOP=_ascii(series.telescope or "unknown"), FRONTEND="template", BACKEND="template",
        NRCVR=2, FD_POLN="LIN", FD_HAND=1, FD_SANG=45.0, FD_XYPH=0.0, BE_PHASE=1, BE_DCC=0,
        BE_DELAY=0.0, OBS_MODE="PSR", OBSFREQ=middle, OBSBW=width * nchan, OBSNCHAN=nchan,
        CHAN_DM=0.0, SRC_NAME=_ascii(series.source), COORD_MD="J2000", EQUINOX=2000.0,
        RA=str(place[0]), DEC=str(place[1]),
        STT_IMJD=int(day), STT_SMJD=int(seconds), STT_OFFS=0.0,
    )  # fmt: skip
    cells = {
        "TSUBINT": np.array(series.period, "f8"),
        "OFFS_SUB": np.array(0.0, "f8"),
        "PERIOD": np.array(series.period, "f8"),
        "DAT_FREQ": freqs.astype("f8"),
        "DAT_WTS": np.ones(nchan, "f4"),
        "DAT_OFFS": offset.astype("f4"),
        "DAT_SCL": scale.astype("f4"),
        "DATA": data.astype("i2"),
    }
    subint = _one_row(
        "SUBINT", cells, INT_TYPE="TIME", INT_UNIT="SEC", SCALE="FluxDen", POL_TYPE="INTEN",
        NPOL=1, NCHAN=nchan, NBIN=nbin, TBIN=series.period / nbin, CHAN_BW=width, REFFREQ=middle,
        DM=0.0, RM=0.0, EPOCHS="VALID", NSBLK=1, TDIM8=f"({nbin},{nchan},1)",
    )  # fmt: skip
    return [primary, _history(series.period, layout, middle, width), subint]


def _history(period: float, layout: Layout, middle: float, width: float) -> fits.BinTableHDU:
    """The table from which PSRCHIVE learns that the channels are aligned."""
    texts = {"DATE_PRO": "UNSET", "PROC_CMD": "psr-minent series", "SCALE": "FluxDen"}
    texts |= {"POL_TYPE": "INTEN", "CAL_FILE": "NONE"}
    texts |= dict.fromkeys(["DDS_MTHD", "SC_MTHD", "CAL_MTHD", "RFI_MTHD"], "NONE")
    sizes = {"NSUB": 1, "NPOL": 1, "NCHAN": len(layout.freqs), "NBIN": layout.nbin}
    sizes["NBIN_PRD"] = layout.nbin
    numbers = {"TBIN": period / layout.nbin, "CTR_FREQ": middle, "CHAN_BW": width}
    numbers |= {"REF_FREQ": middle, "DM": 0.0, "RM": 0.0}
    flags = dict.fromkeys(["PR_CORR", "FD_CORR", "BE_CORR", "RM_CORR", "AUX_DM_C"], 0)
    flags["DEDISP"] = 1
    cells: dict[str, np.ndarray] = {}
    for values, kind in ((texts, "S32"), (sizes, "i4"), (numbers, "f8"), (flags, "i2")):
        cells |= {key: np.array(value, kind) for key, value in values.items()}
    return _one_row("HISTORY", cells)


def _ascii(text: str) -> str:
    return text.encode("unicode_escape").decode()[:60]
