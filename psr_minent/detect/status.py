"""Names that other packages import from here."""

from .checks import UNDISPERSED as UNDISPERSED
from .verdict import OK as OK
from .verdict import Verdict as Verdict
