"""What the user chose for a series."""

from dataclasses import dataclass, field

from ..errors import UsageError
from ..options import Options, one_of

_VARY_SCATTERING = ("auto", "never", "always")


@dataclass(frozen=True)
class SeriesOptions:
    """`options` are those of the search in each archive, and of the zero point.

    vary_scattering: whether the scattering time is fitted at each epoch.
    subbands: how many ordinary TOAs each archive is to give, if any.
    subints: whether each sub-integration gives that many, and not their sum.
    thumbnails: whether to keep the arrays for a figure of each archive.
    """

    options: Options = field(default_factory=Options)
    vary_scattering: str = "auto"
    subbands: int | None = None
    subints: bool = False
    thumbnails: bool = False

    def __post_init__(self) -> None:
        vary = one_of("--vary-scattering", self.vary_scattering, _VARY_SCATTERING)
        object.__setattr__(self, "vary_scattering", vary)
        if self.subbands is not None and self.subbands < 1:
            raise UsageError(f"--tim-subbands {self.subbands} gives no TOAs; give 1 or more")
