"""What every reader returns and every measurement starts from: an `Observation`.

`samples.py` has the class itself, `header.py` the further facts that a file gives, and `lazy.py`
the samples that stay in their file until they are needed.
"""

from .header import Guess, Header, Start
from .lazy import LazyData, Stored
from .samples import Observation, check_period

__all__ = ["Guess", "Header", "LazyData", "Observation", "Start", "Stored", "check_period"]
