"""What the user asked for, checked once. Nothing heavy is imported, so that `--help` is quick.

`ReadOptions` say how to read a file, and `Options` how to measure it. A field has the name of its
keyword in Python and of its parameter in the command, and `by_name` builds either from those.
"""

from .checks import MAX_DM, MIN_PULSAR_DM, by_name, one_of
from .measuring import CLEANERS, DEFAULT_INDICATORS, MAX_TRIALS, Options, measuring_options
from .reading import BACKENDS, FREQ_FIRST, SMALLER_UNITS, TIME_FIRST, ReadOptions, check_backend
from .record import options_as_flags, record_options

__all__ = [
    "BACKENDS",
    "CLEANERS",
    "DEFAULT_INDICATORS",
    "FREQ_FIRST",
    "MAX_DM",
    "MAX_TRIALS",
    "MIN_PULSAR_DM",
    "SMALLER_UNITS",
    "TIME_FIRST",
    "Options",
    "ReadOptions",
    "by_name",
    "check_backend",
    "measuring_options",
    "one_of",
    "options_as_flags",
    "record_options",
]
