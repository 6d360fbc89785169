"""List what a series was made from, for the stamps of its files."""

import os

from ...io.files.stamp import Input
from ...io.user_data import observation_input
from ..types import DmSeries


def series_inputs(series: DmSeries) -> tuple[list[Input], list[Input]]:
    """Return the archives and template that were used, and the other archives."""
    used: list[Input] = []
    unused: list[Input] = []
    for epoch in series.epochs:
        for member in epoch.members:
            inputs = used if member.status == "ok" else unused
            inputs.append(observation_input(member.file, member.mjd or epoch.mjd, member.band))
    if template := series.options.get("template"):
        used.append(Input(f"the template {os.path.basename(template)}"))
    return used, unused
