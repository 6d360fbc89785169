"""Read the results that `--json` saved. See "JSON" in docs/output.md."""

import json
from typing import Any

from ..errors import MinentError, PathLike, file_error
from ..result import SCHEMA, Result
from .files.text import read_text

_CURE = "give the output of psr-minent --json"


def read_results(path: PathLike) -> tuple[list[Result], list[str]]:
    """Return the results in a file, and the names of the inputs that could not be measured."""
    results = []
    failed_inputs = []
    for entry in _read_entries(path):
        try:
            if entry.get("indicators"):
                results.append(Result.from_dict(entry))
            else:
                failed_inputs.append(str(entry.get("file", "")))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise malformed_result_error(path, error) from None
    return results, failed_inputs


def _read_entries(path: PathLike) -> list[Any]:
    """Return the file's "results" list, if it is JSON of the schema that this release reads."""
    try:
        document = json.loads(read_text(path, "saved results"))
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"is not JSON ({error})", _CURE) from None
    if not (isinstance(document, dict) and isinstance(document.get("results"), list)):
        raise file_error(path, 'has no "results" list', f"{_CURE}, and not of series")
    schema = str(document.get("schema", SCHEMA))
    if schema != str(SCHEMA):
        cause = f"has schema {schema[:20]}, and this release reads {SCHEMA}"
        raise file_error(path, cause, "upgrade psr-minent")
    return document["results"]


def malformed_result_error(path: PathLike, error: Exception) -> MinentError:
    """Return the error for a results file with an entry that makes no sense."""
    return file_error(path, f"has a malformed result ({error!r})", _CURE)
