"""Why a series may decline an archive that the search alone would accept."""

from collections.abc import Sequence

import numpy as np

from ..detect.verdict import OK, Verdict
from ..model.template.fit import TemplateFit

UNDATED = Verdict("unconstrained", "the file has no date; measure it alone with psr-minent FILE")
UNCOVERED = Verdict(
    "unconstrained", "the template does not cover its band; leave out --template to make a new one"
)
UNMATCHED = Verdict("no_detection", "the template is not found in it; look at it with --plot")
_OFFSET = 0.5  # well under any known pulsar's, and over what an aligned portrait is left with
_FAR, _FAR_SIGMAS = 0.2, 6.0  # of the DM: more than any pulsar's is known to change, and in errors
_SAME_TURN = 0.01  # fraction by which the folding periods of one pulsar can differ
_MATCHED = 5.0  # the least S/N with which the template has to be found
_MISFIT_SIGMAS = 6.0  # real noise is not quite white, so this is well above chance
_NOTABLE = 0.04  # of the pulse's slope power, or 20% rms; a smaller misfit only widens the errors
_GROSS = 0.2  # the same, or 45% rms, which is too much even if all epochs have it
_UNUSUAL = 8.0  # times the median misfit, which jitter and calibration set
_PEERS = 3  # archives from which a median means something


def of_strays(
    dms: Sequence[float], errors: Sequence[float], turns: Sequence[float]
) -> list[Verdict]:
    """Of one pulsar's archives, by their rough DMs and errors and the seconds in a profile."""
    real = [dm for dm in dms if dm >= _OFFSET] or list(dms)
    usual, turn = float(np.median(real)), sorted(turns)[len(turns) // 2]

    def judge(dm: float, err: float, own: float) -> Verdict:
        if abs(own / turn - 1) > _SAME_TURN:
            rule = f"its profile covers {own:.6g} s and the others' {turn:.6g} s"
            return Verdict("unconstrained", f"{rule}; make a series for each period or gate")
        if abs(dm - usual) > max(_FAR * abs(usual), _FAR_SIGMAS * err, _OFFSET):
            rule = f"its DM of {dm:.4g} is far from the series' {usual:.4g}"
            return Verdict("interference", f"{rule}; check that it is a raw archive of this pulsar")
        return OK

    return list(map(judge, dms, errors, turns))


def of_fits(arrivals: Sequence[TemplateFit | None], making: bool) -> list[Verdict]:
    """Of one receiver's fits. While `making` a template, bad shapes spoil it: the worst go."""
    found = [one for one in arrivals if one]
    most = _GROSS
    if len(found) >= _PEERS:
        most = float(np.clip(_UNUSUAL * np.median([one.misfit for one in found]), _NOTABLE, most))
    # Of two that differ while the template is made, the brighter is believed.
    spared = max(found, key=lambda one: one.snr) if making and 0 < len(found) < _PEERS else None
    if making:
        clear = [
            one.misfit for one in found if one.misfit_sigma > _MISFIT_SIGMAS and one is not spared
        ]
        most = max(most, max(clear, default=0) / 2)

    def judge(one: TemplateFit | None) -> Verdict:
        if one is None or one.snr < _MATCHED:
            return UNMATCHED
        if one.misfit > most and one.misfit_sigma > _MISFIT_SIGMAS and one is not spared:
            rule = f"its shape changed, and differs from the template by {one.misfit**0.5:.0%} rms"
            return Verdict("interference", f"{rule}; look for RFI, a mode change or a bad fold")
        return OK

    return list(map(judge, arrivals))


def of_copy(kept: str) -> Verdict:
    """Of an archive with the same signal, and so the same noise, as the one `kept`."""
    return Verdict("unconstrained", f"it repeats the time and band of {kept}; give one of them")
