"""Name what a series was made from, for the stamps of its files."""

import os

from ...io.user_data import observation_name
from ..types import DmSeries


def input_names(series: DmSeries) -> tuple[list[str], list[str]]:
    """Return the names of the archives and template that were used, and of the other archives."""
    used: list[str] = []
    unused: list[str] = []
    for epoch in series.epochs:
        for member in epoch.members:
            names = used if member.status == "ok" else unused
            names.append(observation_name(member.file, member.mjd or epoch.mjd))
    if template := series.options.get("template"):
        used.append(f"the template {os.path.basename(template)}")
    return used, unused
