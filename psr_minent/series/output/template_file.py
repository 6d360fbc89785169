"""Save a series' template as PSRFITS: an aligned portrait in the channels of its archives.

Other programs see an ordinary archive, with one sub-integration and a DM of 0. Two more tables,
which `saved_tables` describes, hold the whole template. See "Saving it" in docs/series.md.
"""

import io
from pathlib import Path

import numpy as np
from astropy.io import fits

from ... import __version__
from ...errors import MinentError, file_error
from ...io.psrfits import tables
from ...io.search_mode.samples import quantise
from ...io.user_data import OutputFile
from ...numerics import dispersion, fourier
from ...numerics.units import SECONDS_PER_DAY
from ...output.write.targets import WriteOptions
from ..template import saved_tables
from ..template.standard import Layout, SeriesTemplate
from ..types import DmSeries
from .inputs import series_inputs

# This quantile of each channel's profile is taken as its baseline.
_BASELINE_QUANTILE = 0.1


def template_output(path: str, series: DmSeries | None = None) -> OutputFile:
    """Describe the template file of a `series`, or of one that is yet to be measured."""
    inputs, unused = series_inputs(series) if series else (None, [])
    source = series.source if series else ""
    return OutputFile(path, "the template", source, inputs, unused, is_version=_is_template)


def save_template(series: DmSeries, path: str, layout: Layout, options: WriteOptions) -> None:
    """Write the whole of the series' template, atomically. PSRCHIVE sees it in this `layout`."""
    template = series.template
    assert template and series.period
    hdus = [
        _primary_hdu(series, layout),
        _history_table(layout, series.period),
        _subint_table(template, layout, series.period),
        _facts_table(template),
        _portrait_table(template),
    ]
    content = io.BytesIO()
    fits.HDUList(hdus).writeto(content)
    template_output(path, series).write(content.getvalue(), options.overwrite, options.dry_run)


def template_files(series: DmSeries, path: str) -> dict[str, Layout]:
    """Name a file for each layout of the series' archives. The commonest layout gets `path`."""
    if series.template is None and series.zero_point:
        cause = "was not written, as the series was given its template or was read from JSON"
        raise file_error(path, cause, "measure the archives with no template")
    if series.template is None:
        cause = f"was not written, as no epoch of {series.source} is ok"
        raise file_error(path, cause, "see their reasons")

    commonest, *others = series.template.layouts
    layouts_by_name = {path: commonest}
    for layout in others:
        stem = f"{Path(path).stem}_{_centre_freq(layout):.0f}MHz_{len(layout.freqs)}x{layout.nbin}"
        name = Path(path).with_stem(stem)
        while str(name) in layouts_by_name:
            stem += "_"
            name = Path(path).with_stem(stem)
        layouts_by_name[str(name)] = layout
    return layouts_by_name


def _is_template(path: str) -> bool:
    """Whether this file has the tables that `save_template` writes."""
    try:
        return saved_tables.read_facts(path) is not None
    except MinentError:
        return False


def _centre_freq(layout: Layout) -> float:
    """The middle of the band, in MHz."""
    return (layout.freqs.min() + layout.freqs.max()) / 2


def _channel_width(layout: Layout) -> float:
    """The mean spacing of the channels in MHz, which is negative if their frequencies fall."""
    freqs = layout.freqs
    signed_span = float(np.copysign(np.ptp(freqs), freqs[-1] - freqs[0]))
    return signed_span / (len(freqs) - 1)


def _primary_hdu(series: DmSeries, layout: Layout) -> fits.PrimaryHDU:
    """Build the primary header, which is dated at the mean of the "ok" epochs."""
    nchan = len(layout.freqs)
    mean_mjd = np.mean([mjd for _, mjd, _, _ in series.epoch_dms()])
    day, seconds = divmod(mean_mjd * SECONDS_PER_DAY, SECONDS_PER_DAY)
    primary = fits.PrimaryHDU()
    primary.header.update(
        HDRVER="6.7",
        FITSTYPE="PSRFITS",
        OBSERVER=f"psr-minent {__version__} series",
        TELESCOP=tables.header_text(series.telescope or "unknown"),
        FRONTEND="template",
        BACKEND="template",
        **tables.observation_cards(
            obs_mode="PSR",
            freq=_centre_freq(layout),
            bandwidth=_channel_width(layout) * nchan,
            nchan=nchan,
            source=series.source,
            position=series.position,
        ),
        STT_IMJD=int(day),
        STT_SMJD=int(seconds),
        STT_OFFS=0.0,
    )
    return primary


def _history_table(layout: Layout, period: float) -> fits.BinTableHDU:
    """Build the HISTORY table, from which PSRCHIVE learns that the channels are aligned."""
    row = {
        **tables.typed_cells(
            "S32",
            DATE_PRO="UNSET",
            PROC_CMD="psr-minent series",
            SCALE="FluxDen",
            POL_TYPE="INTEN",
            CAL_FILE="NONE",
        ),
        **tables.history_cells(
            shape=(1, len(layout.freqs), layout.nbin),
            period=period,
            freq=_centre_freq(layout),
            channel_width=_channel_width(layout),
            ref_freq=_centre_freq(layout),
            dm=0.0,
        ),
        **tables.typed_cells("i2", AUX_DM_C=0, DEDISP=1),
    }
    return tables.one_row_table("HISTORY", row)


def _subint_table(template: SeriesTemplate, layout: Layout, period: float) -> fits.BinTableHDU:
    """Build the SUBINT table, whose one row is the template in the layout's channels and bins."""
    nchan = len(layout.freqs)
    nbin = layout.nbin
    data, scale, offset = quantise(_sample_profiles(template, layout))
    row = tables.subint_row(
        duration=period,
        mid_time=0.0,
        period=period,
        freqs=layout.freqs,
        scale=scale,
        offset=offset,
        data=data.astype("i2"),
    )
    return tables.one_row_table(
        "SUBINT",
        row,
        INT_TYPE="TIME",
        INT_UNIT="SEC",
        SCALE="FluxDen",
        POL_TYPE="INTEN",
        NPOL=1,
        NCHAN=nchan,
        NBIN=nbin,
        TBIN=period / nbin,
        CHAN_BW=_channel_width(layout),
        REFFREQ=_centre_freq(layout),
        DM=0.0,
        RM=0.0,
        EPOCHS="VALID",
        NSBLK=1,
        TDIM8=f"({nbin},{nchan},1)",  # DATA is the eighth column
    )


def _sample_profiles(template: SeriesTemplate, layout: Layout) -> np.ndarray:
    """Return the template's profiles (nchan, nbin), with baselines of 0 and a highest peak of 1."""
    spectra = template.at(layout.freqs)
    # The template's phase zero is the leading edge of bin 0, but a bin is sampled at its middle.
    half_bin = np.array(0.5 / layout.nbin)
    spectra = spectra * dispersion.phase_ramp(half_bin, spectra.shape[1])
    profiles = fourier.to_profiles(spectra, layout.nbin)
    profiles -= np.quantile(profiles, _BASELINE_QUANTILE, axis=1, keepdims=True)
    return profiles / profiles.max()


def _facts_table(template: SeriesTemplate) -> fits.BinTableHDU:
    """Build the MINENT table: the zero point, the offsets and the scattering, as rows of JSON."""
    rows = saved_tables.facts_to_rows(saved_tables.template_to_facts(template))
    column = fits.Column("JSON", f"{saved_tables.ROW_CHARACTERS}A", array=np.array(rows))
    return fits.BinTableHDU.from_columns([column], name=saved_tables.FACTS_TABLE)


def _portrait_table(template: SeriesTemplate) -> fits.BinTableHDU:
    """Build the PORTRAIT table, with a row for each frequency of every receiver's portrait."""
    # Real and imaginary parts alternate along a row, so this is (nfreq, 2 × nharm).
    interleaved = template.spectra.astype(np.complex64).view(np.float32)
    columns = [
        fits.Column("FREQ", "D", array=template.freqs),
        fits.Column("SPECTRUM", f"{interleaved.shape[1]}E", array=interleaved),
        fits.Column("VARIANCE", f"{template.spectra.shape[1]}D", array=template.variance),
    ]
    return fits.BinTableHDU.from_columns(columns, name=saved_tables.PORTRAIT_TABLE)
