"""Apply --freqs, --tsamp, --removed-dm, --folded and --period in place of a header's values."""

from dataclasses import replace
from typing import Any

from ..observation import Guess, Observation
from ..options import ReadOptions


def apply_overrides(obs: Observation, read_options: ReadOptions) -> Observation:
    """Return `obs` with the user's values in place of its own. Refuse any that cannot apply."""
    header = obs.header
    _, nchan, _ = obs.shape
    mean_period = None if obs.period is None else float(obs.period.mean())
    read_options.check_time_unit(header.file, float(obs.tsamp.mean()), mean_period)

    changes: dict[str, Any] = {}
    if read_options.overrules_header:
        header = replace(header, overruled=True)
    if read_options.freqs:
        changes["freqs"] = read_options.frequencies(header.file, nchan)
        header = replace(header, order_in_doubt=False)
    if read_options.removed_dm is not None:
        changes["removed_dm"] = read_options.removed_dm
        # A header DM of 0 counts as unset, so that it defaults to the removed DM.
        changes["header_dm"] = obs.header_dm or None
        header = replace(header, refdm=0.0, guesses=header.guesses - {Guess.NOT_DEDISPERSED})
    if read_options.gives_packing and not header.format.startswith(("PSRFITS search", "SIGPROC")):
        cause = "has no packed search-mode samples"
        raise obs.error(cause, "leave out --sign, --byte-order and --bit-order")
    changes.update(_time_scale_changes(obs, read_options))
    if not changes:
        return obs
    return replace(obs, header=header, **changes)


def _time_scale_changes(obs: Observation, read_options: ReadOptions) -> dict[str, Any]:
    """Return the new `period` and `tsamp` in seconds, leaving out any that stays as it is.

    Folded data obey tsamp × nbin = period × duty, where `duty` is the fraction of a turn that a
    gated profile covers.
    """
    _, _, nbin = obs.shape
    duty = obs.header.duty
    is_search_mode = obs.header.start is not None
    if read_options.folded and is_search_mode:
        cause = "holds search-mode data, which are not folded"
        raise obs.error(cause, "leave out --folded; --period alone cuts them into pulses")
    if read_options.period:
        return {"period": read_options.period, "tsamp": read_options.period * duty / nbin}
    if read_options.folded:
        tsamp = read_options.tsamp or obs.tsamp
        return {"period": tsamp * nbin / duty, "tsamp": tsamp}
    if not read_options.tsamp:
        return {}
    if obs.period is not None:
        cause = "is folded, so its period sets its sample time"
        raise obs.error(cause, "leave out --tsamp, or correct the period with --folded --period S")
    return {"tsamp": read_options.tsamp}
