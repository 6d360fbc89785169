"""The paper's 48 pulsars (its Table 1) against its own reference DMs, and today's catalogue."""

from dataclasses import replace

from psr_minent.catalogue.comparison import Comparison, compare
from psr_minent.catalogue.measurements import Measurement
from psr_minent.catalogue.psrcat import Catalogue, CataloguePulsar, read_catalogue
from psr_minent.output.figures import save
from psr_minent.output.figures.catalogue import comparison_figure

from . import common


def summary(label: str, comparison: Comparison) -> list[object]:
    """A table row."""
    differences = {row.pulsar.name: row.indicators["paper"] for row in comparison.pulsars}
    outliers = ", ".join(
        f"{name} ({differences[name].percent:+.2f}%)" for name in comparison.outliers
    )
    outside = sum(abs(one.sigma) > 1 for one in differences.values())
    return [label, len(differences), outside, outliers, ", ".join(comparison.unmatched) or "none"]


def main() -> None:
    parser = common.parser(__doc__)
    common.add_catalogue(parser, with_table=True)
    args = parser.parse_args()
    table, today = (
        common.paper_table(args.table),
        read_catalogue(common.needed(args.psrcat, "--psrcat")),
    )
    measured = [
        Measurement("", name, None, "paper", row["entropy_dm"], row["entropy_dm_err"], None, True)
        for name, row in table.items()
    ]
    own = compare(
        measured,
        Catalogue(
            "", {name: CataloguePulsar(name, row["reference_dm"]) for name, row in table.items()}
        ),
    )
    renamed = {name: common.find_pulsar(today, name) for name in table}
    current = compare(
        [replace(m, source=p.name) if (p := renamed[m.source]) else m for m in measured], today
    )
    title = f"Shen & Xu's DMs against the ATNF catalogue {today.version}"
    save(comparison_figure(current, title), args.out / "atnf_paper_today.png", overwrite=True)
    header = ["reference", "pulsars", "outside their errors", "of those, over 0.5%", "unmatched"]
    parts = [
        "The DMs are those that Shen & Xu publish; nothing here is remeasured. The paper's text "
        "counts 13 pulsars outside their errors, and the first row counts them from its table. "
        "The second row also allows for the catalogue's errors.",
        common.markdown(
            header, [summary("the paper's", own), summary(f"ATNF {today.version}", current)]
        ),
        f"![{title}](atnf_paper_today.png)",
    ]
    figure = comparison_figure(own, "Shen & Xu's DMs against the reference DMs in their Table 1")
    common.write_page(args.out, "atnf_paper", "The paper's 48 pulsars against ATNF", parts, figure)


if __name__ == "__main__":
    main()
