"""Save a series' template as PSRFITS: an aligned portrait, with a DM of 0, that PSRCHIVE loads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.coordinates import Angle
from astropy.io import fits

from ... import __version__
from ...errors import MinentError, PathLike, file_error
from ...io import atomic
from ...io.samples import quantise
from ...io.user_data import check_output
from ...numerics import fourier
from .. import template_facts
from ..standard import Standard
from ..types import Series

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


def save_template(series: Series, path: PathLike, overwrite: bool = False) -> None:
    """Write the template that was made for this series, atomically."""
    guard_template(path, overwrite=overwrite)
    template = series.template
    if template is None or template.offsets is None or template.offsets.common is None:
        cause = f"was not written, as no epoch of {series.source} is ok"
        raise file_error(path, cause, "see their reasons")
    tails = {part: _plain(tail) for part, tail in template.tails.items()}
    facts = {key: getattr(template, key) for key in ("parts", "zero_dm", "zero_err")}
    rows = template_facts.to_rows({**facts, "offsets": _plain(template.offsets), "tails": tails})
    column = fits.Column("JSON", f"{template_facts.WIDTH}A", array=np.array(rows))
    extra = fits.BinTableHDU.from_columns([column], name=template_facts.TABLE)
    with atomic.replacing(path) as temporary, open(temporary, "wb") as out:
        fits.HDUList([*_archive(series, template), extra]).writeto(out)


def _plain(item: object) -> dict[str, Any]:
    return {key: np.asarray(value).tolist() for key, value in vars(item).items()}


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


def _archive(series: Series, template: Standard) -> list[Any]:
    freqs, nchan = template.freqs, len(template.freqs)
    nbin = max(template.nbin, fourier.power_of_two(2 * template.spectra.shape[1] + 2))
    middle, width = (freqs.min() + freqs.max()) / 2, float(np.ptp(freqs)) / (nchan - 1)
    profiles = fourier.to_profiles(template.spectra, nbin)
    profiles -= np.quantile(profiles, 0.1, axis=1, keepdims=True)
    data, scale, offset = quantise(profiles / profiles.max())
    day, seconds = divmod(np.mean([mjd for _, mjd, _, _ in series.points()]) * 86400, 86400)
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
    return [primary, subint]


def _ascii(text: str) -> str:
    return text.encode("unicode_escape").decode()[:60]
