"""The options that say how to read a file, which `measure` and `info` share."""

from typing import Annotated

from typer import Option

Join = Annotated[
    bool, Option("--join", help="The files are consecutive parts of one search-mode observation.")
]
Freqs = Annotated[
    tuple[float, float] | None,
    Option(metavar="FIRST LAST", help="Centres of the first and last channels (MHz)."),
]
Tsamp = Annotated[float | None, Option(metavar="S", help="Seconds per sample.")]
RemovedDm = Annotated[
    float | None, Option(metavar="X", help="The DM already taken out of the samples.")
]
Folded = Annotated[
    bool, Option("--folded", help="The array is folded, and --period is its period.")
]
Sign = Annotated[str, Option(metavar="auto|signed|unsigned", help="Of search-mode samples.")]
ByteOrder = Annotated[str, Option(metavar="auto|big|little", help="Of samples over 8 bits.")]
BitOrder = Annotated[
    str, Option(metavar="auto|high|low", help="Where in a byte its first sample lies.")
]
Axes = Annotated[
    str,
    Option(
        metavar="auto|freq,time|time,freq",
        help="The order of an array's axes, or of a table's lines and columns.",
    ),
]
Products = Annotated[str, Option(metavar="auto|AABB|IQUV", help="What the polarisations are.")]
