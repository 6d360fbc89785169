"""Take a delay between two bands out of a folded observation, before its DM is measured."""

from dataclasses import replace

from ..indicators.base import IndicatorSettings
from ..model.scattering.band_delay import find_band_delay
from ..numerics.units import time_unit
from ..options import Options
from . import folded
from .rows import Rows
from .scattering import channel_smearing, with_diagnosis


def without_band_delay(
    rows: Rows, setup: IndicatorSettings, options: Options
) -> tuple[Rows, IndicatorSettings]:
    """The rows and their diagnosis made again with the delay taken out, if there is one.

    Search-mode data come from one back end, and a step in their bursts is the source's own.
    """
    obs, diagnosis = rows.whole, setup.scattering_fit
    if obs.period is None or diagnosis is None or rows.found.status != "ok":
        return rows, setup
    delay = find_band_delay(rows.found.pulse, channel_smearing(rows), diagnosis)
    if delay is None:
        return rows, setup

    seconds, err = delay.turns * rows.turn, delay.err * rows.turn
    offsets = obs.offsets + seconds * (obs.freqs > delay.split)
    aligned = folded.find_rows(replace(obs, offsets=offsets), options)
    if aligned.found.status != "ok":
        return rows, setup
    name, unit = time_unit(abs(seconds))
    note = (
        f"the band above {delay.split:.6g} MHz has a delay of {seconds / unit:+.4g} ± "
        f"{err / unit:.2g} {name} from the band below; it was fitted, so the DM rests on the sweep "
        "within each band"
    )
    aligned = replace(aligned, warnings=(*aligned.warnings, note))
    fresh = replace(setup, scattering_fit=None, to_undo=None)
    return aligned, with_diagnosis(fresh, aligned, options, delay.split)
