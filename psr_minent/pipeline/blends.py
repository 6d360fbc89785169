"""Widen the errors of a burst whose peaks have DMs of their own."""

from collections.abc import Mapping
from dataclasses import replace

from ..detect.blends import unlike_dms
from ..detect.locate import Located
from ..result import Estimate


def allow_for_blend(
    estimates: Mapping[str, Estimate], found: Located
) -> tuple[dict[str, Estimate], tuple[str, ...]]:
    """The estimates with an `err_sys` that reaches the DM of each peak, and a note if it grew."""
    if found.status != "ok" or not (dms := unlike_dms(found.pulse)):
        return dict(estimates), ()

    def widened(one: Estimate) -> Estimate:
        if one.dm is None or one.status != "ok":
            return one
        return replace(one, err_sys=max(one.err_sys or 0, *(abs(one.dm - dm) for dm in dms)))

    note = (
        f"the burst's peaks have DMs from {dms[0]:.6g} to {dms[1]:.6g}, which err_sys covers; "
        "--window measures one of them"
    )
    return {name: widened(one) for name, one in estimates.items()}, (note,)
