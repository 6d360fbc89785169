"""The real archives against the ATNF catalogue, by way of saved `--json` results."""

import tempfile
from pathlib import Path

from psr_minent.catalogue.comparison import compare
from psr_minent.catalogue.measurements import read_measurements
from psr_minent.catalogue.psrcat import read_catalogue
from psr_minent.output.figures.catalogue import comparison_figure
from psr_minent.output.table import comparison_table

from . import common


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument(
        "--archives", type=Path, default=common.SHARED / "data" / "fold", help="a directory of them"
    )
    common.add_catalogue(parser)
    args = parser.parse_args()
    catalogue = read_catalogue(common.needed(args.psrcat, "--psrcat"))
    # A portrait that was aligned and relabelled with DM 0 has no DM left to compare.
    names = sorted(
        p.name
        for p in common.needed(args.archives, "--archives").glob("J*")
        if "avgport" not in p.name and not common.is_simulated(p.name)
    )
    with tempfile.NamedTemporaryFile("w") as saved:
        saved.write(common.run([*common.PROGRAM, *names, "--json", "-q"], cwd=args.archives).stdout)
        saved.flush()
        measurements, skipped = read_measurements(saved.name)
    comparison = compare(measurements, catalogue, skipped)
    parts = [
        "Public telescope data, [credited here](../data.md), at default options. The catalogue's "
        "DMs are from other epochs and bands, so they need not agree exactly. Each σ is "
        "`err_total` and the catalogue's error combined.",
        f"```\n{comparison_table(comparison)}\n```",
    ]
    common.write_page(
        args.out,
        "atnf_archives",
        "Real archives against ATNF",
        parts,
        comparison_figure(comparison),
    )


if __name__ == "__main__":
    main()
