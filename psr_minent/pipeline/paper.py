"""Fit `entropy-paper` to a burst, for which it takes the samples as they were recorded.

Every other indicator takes the row that was cut out, and so does this one for a pulsar.
See "`entropy-paper`" in docs/method.md.
"""

from ..detect.detection import Detection
from ..indicators.base import JudgedFit
from ..indicators.paper import recorded
from ..options import Options
from ..prepare.rows import BurstRow

_NAME = "entropy-paper"


def fit_on_burst(detection: Detection, options: Options) -> dict[str, JudgedFit]:
    """The paper's fit by name, once a burst is located; empty where that does not apply.

    The paper has no test for RFI, so whatever the search declined stays declined.
    """
    row = detection.rows
    if _NAME not in options.indicators or not isinstance(row, BurstRow):
        return {}
    judged = recorded.fit(row, detection.pulse, detection.settings.requested, options)
    if judged is None:
        return {}
    verdict = detection.verdict
    is_seen = not judged.verdict.is_noise
    if verdict.is_rfi or (is_seen and not verdict.is_ok):
        judged = JudgedFit(judged.fit, verdict)
    return {_NAME: judged}
