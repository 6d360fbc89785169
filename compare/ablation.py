"""Measure an observation again without each detection test that may have decided its answer.

The tests are those in `checks.CHECKS`, so a new one is measured with no change here. Two more
act outside that table: the one for blips, and the one for rivals.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

from psr_minent import Observation, Result, load, measure
from psr_minent.detect import checks, choose, examine
from psr_minent.detect.evidence import Evidence
from psr_minent.detect.prior import Prior
from psr_minent.detect.verdict import Verdict
from psr_minent.model.pulse import Pulse

TESTS = (*checks.CHECKS, "blips", "rivals")


def with_and_without(obs: Observation, **options: Any) -> tuple[Result, dict[str, Result]]:
    """The usual result, and the result without each test that alone decided on some candidate."""
    judge, drop_blips, choose_alias = checks.judge, examine._drop_blips, choose._choose_alias
    decisive_tests = set()

    def judge_and_record(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict:
        failed = [name for name, check in checks.CHECKS.items() if check(pulse, prior, evidence)]
        if len(failed) == 1:
            decisive_tests.update(failed)
        return judge(pulse, prior, evidence)

    def drop_and_record(data: Any, pulse: Pulse, settings: Any) -> Any:
        kept, pulse = drop_blips(data, pulse, settings)
        if kept is not data:
            decisive_tests.add("blips")
        return kept, pulse

    def choose_and_record(leader: Any, contenders: Any) -> Any:
        detection = choose_alias(leader, contenders)
        if detection is not leader.detection:
            decisive_tests.add("rivals")
        return detection

    with (
        patch.object(checks, "judge", judge_and_record),
        patch.object(examine, "_drop_blips", drop_and_record),
        patch.object(choose, "_choose_alias", choose_and_record),
    ):
        result = measure(obs, "entropy", threads=1, **options)
    without = {}
    for name in decisive_tests:
        with _switched_off(name):
            without[name] = measure(obs, "entropy", threads=1, **options)
    return result, without


def _switched_off(name: str) -> Any:
    """A context in which the test of this name does nothing."""
    if name == "blips":
        return patch.object(examine, "_drop_blips", lambda data, pulse, _: (data, pulse))
    if name == "rivals":
        return patch.object(choose, "_choose_alias", lambda leader, _: leader.detection)
    other_tests = {key: check for key, check in checks.CHECKS.items() if key != name}
    return patch.object(checks, "CHECKS", other_tests)


def deciding(path: Path) -> set[str]:
    """The tests without which a file's answer changes, with its header's DM or with none."""
    obs = load(path, backend="builtin")
    names = set()
    for header_dm in {obs.header_dm, 0.0}:
        result, without = with_and_without(replace(obs, header_dm=header_dm))
        for name, other in without.items():
            if _is_other_answer(result, other):
                names.add(name)
    return names


def _is_other_answer(result: Result, other: Result) -> bool:
    """Whether the status differs, or an "ok" DM has moved by more than its error."""
    if other.status != result.status:
        return True
    if result.status != "ok":
        return False
    assert result.dm is not None and other.dm is not None and result.err_total is not None
    return abs(other.dm - result.dm) > result.err_total
