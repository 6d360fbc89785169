"""Measure an observation again without each detection test that may have decided its answer."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

from psr_minent import Observation, Result, load, measure
from psr_minent.detect import checks
from psr_minent.detect.evidence import Evidence
from psr_minent.detect.status import Prior, Verdict
from psr_minent.model.pulse import Pulse


def with_and_without(obs: Observation, **options: Any) -> tuple[Result, dict[str, Result]]:
    """The usual result, and the result without each test that alone declined some candidate."""
    judge, decisive = checks.judge, set()

    def watched(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict:
        failed = [name for name, check in checks.CHECKS.items() if check(pulse, prior, found)]
        if len(failed) == 1:
            decisive.update(failed)
        return judge(pulse, prior, found)

    with patch.object(checks, "judge", watched):
        result = measure(obs, "entropy", threads=1, **options)
    without = {}
    for name in decisive:
        others = {key: check for key, check in checks.CHECKS.items() if key != name}
        with patch.object(checks, "CHECKS", others):
            without[name] = measure(obs, "entropy", threads=1, **options)
    return result, without


def deciding(path: Path) -> set[str]:
    """The tests without which a file's answer changes, with its header's DM or with none."""
    obs, names = load(path, backend="builtin"), set()
    for header_dm in {obs.header_dm, 0.0}:
        result, without = with_and_without(replace(obs, header_dm=header_dm))
        for name, other in without.items():
            moved = abs((other.dm or 0) - (result.dm or 0)) > (result.err_total or 0)
            if other.status != result.status or (other.status == "ok" and moved):
                names.add(name)
    return names
