"""Read results that `--json` saved."""

import json

from ..errors import MinentError, PathLike, file_error
from ..result import SCHEMA, Result
from .files.text import read_text

_CURE = "give the output of psr-minent --json"


def read_results(path: PathLike) -> tuple[list[Result], list[str]]:
    """The results in a file, and the names of the inputs that had failed."""
    try:
        document = json.loads(read_text(path, "saved results").content)
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"is not JSON ({error})", _CURE) from None
    if not (isinstance(document, dict) and isinstance(document.get("results"), list)):
        raise file_error(path, 'has no "results" list', _CURE)
    if str(document.get("schema", SCHEMA)) != str(SCHEMA):
        cause = f"has schema {str(document['schema'])[:20]}, and this release reads {SCHEMA}"
        raise file_error(path, cause, "upgrade psr-minent")
    results, failed = [], []
    for entry in document["results"]:
        try:
            if entry.get("indicators"):
                results.append(Result.from_dict(entry))
            else:
                failed.append(str(entry.get("file", "")))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise malformed(path, error) from None
    return results, failed


def malformed(path: PathLike, error: Exception) -> MinentError:
    """The error for a results file with an entry that makes no sense."""
    return file_error(path, f"has a malformed result ({error!r})", _CURE)
