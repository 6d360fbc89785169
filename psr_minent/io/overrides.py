"""The user's word in place of a header's: --freqs, --tsamp, --removed-dm and --folded."""

from dataclasses import replace
from typing import Any

from ..observation import Guess, Observation
from ..options import ReadOptions


def corrected(obs: Observation, reading: ReadOptions) -> Observation:
    """`obs` with the facts that `reading` gives."""
    changes: dict[str, Any] = {}
    header, (_, nchan, nbin) = obs.header, obs.shape
    if reading.overrules_header:
        header = replace(header, overruled=True)
    period = None if obs.period is None else float(obs.period.mean())
    reading.check_time_unit(header.file, float(obs.tsamp.mean()), period)
    if reading.freqs:
        changes["freqs"] = reading.frequencies(header.file, nchan)
        header = replace(header, order_in_doubt=False)
    if reading.removed_dm is not None:
        changes.update(removed_dm=reading.removed_dm, header_dm=obs.header_dm or None)
        header = replace(header, refdm=0.0, guesses=header.guesses - {Guess.NOT_DEDISPERSED})
    if reading.packing and not header.format.startswith(("PSRFITS search", "SIGPROC")):
        cause = "has no packed search-mode samples"
        raise obs.error(cause, "leave out --sign, --byte-order and --bit-order")
    if reading.folded and header.start is not None:
        cause = "holds search-mode data, which are not folded"
        raise obs.error(cause, "leave out --folded; --period alone cuts them into pulses")
    if reading.period:
        changes.update(period=reading.period, tsamp=reading.period * header.duty / nbin)
    elif reading.folded:
        tsamp = reading.tsamp or obs.tsamp
        changes.update(period=tsamp * nbin / header.duty, tsamp=tsamp)
    elif reading.tsamp and obs.period is not None:
        cause = "is folded, so its period sets its sample time"
        raise obs.error(cause, "leave out --tsamp, or correct the period with --folded --period S")
    elif reading.tsamp:
        changes["tsamp"] = reading.tsamp
    return replace(obs, header=header, **changes) if changes else obs
