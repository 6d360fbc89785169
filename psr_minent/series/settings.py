"""What the user chose for a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import UsageError
from ..options import Options, ReadOptions, by_name, one_of, record_options

_VARY_SCATTERING = ("auto", "never", "always")
# A series shares these options with the main command.
_SHARED = ("dm_range", "clean", "zap", "freq_range", "period_search", "descatter", "commands")


@dataclass(frozen=True)
class SeriesOptions:
    """The options of a series.

    search_options: those of the search in each archive, and of the zero point.
    vary_scattering: whether the scattering time is fitted at each epoch.
    subbands: how many ordinary TOAs each archive is to give, if any.
    subints: whether each sub-integration gives that many, and not their sum.
    thumbnails: whether to keep the arrays for a figure of each archive.
    commands: the psrsh commands that are run on each archive.
    """

    search_options: Options = field(default_factory=Options)
    vary_scattering: str = "auto"
    subbands: int | None = None
    subints: bool = False
    thumbnails: bool = False
    commands: Sequence[str] = ()

    def __post_init__(self) -> None:
        """Check the options. The messages name them by their flags."""
        vary = one_of("--vary-scattering", self.vary_scattering, _VARY_SCATTERING)
        object.__setattr__(self, "vary_scattering", vary)
        if self.subbands is not None and self.subbands < 1:
            raise UsageError(f"--tim-subbands {self.subbands} gives no TOAs; give 1 or more")
        if self.subints and not self.subbands:
            raise UsageError("--tim-subints gives ordinary TOAs; add --tim-subbands N")

    def record(self, template: str | None) -> dict[str, Any]:
        """The options as plain values, under the keywords that `measure_series` has for them."""
        shared = record_options(ReadOptions(), self.search_options, commands=self.commands)
        return {
            **{key: shared[key] for key in _SHARED},
            "template": template,
            "vary_scattering": self.vary_scattering,
            "tim_subbands": self.subbands,
            "tim_subints": self.subints,
        }


def series_options(keywords: Mapping[str, Any], thumbnails: bool = False) -> SeriesOptions:
    """Build the options from the arguments of `measure_series`, or of the `series` command."""
    if str(keywords["clean"]).lower() not in ("auto", "none"):
        raise UsageError(f"a series has no --clean {keywords['clean']}; choose auto or none")
    return SeriesOptions(
        search_options=by_name(Options, keywords),
        vary_scattering=keywords["vary_scattering"],
        subbands=keywords["tim_subbands"],
        subints=keywords["tim_subints"],
        thumbnails=thumbnails,
        commands=keywords["commands"],
    )
