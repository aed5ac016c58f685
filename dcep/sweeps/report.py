"""A sweep's report.html."""

from importlib.metadata import version

from dcep.report import page, schematic
from dcep.sweeps.chart import chart, with_references
from dcep.sweeps.designs import answer, design_rows, payback_rows
from dcep.sweeps.findings import Findings

_MOST_LISTED = 500


def render(results: Findings) -> str:
    """The page: the answer and the warnings first, and then the evidence."""
    designs, plant = results._designs, results._plant
    keys = list(designs[0].variant.levels)
    rows, text_columns = design_rows(designs)
    appraised, labels = payback_rows(designs)
    swept = [design.variant for design in designs if not design.variant.title]
    each = len(designs[0].outcomes)
    pooled = f"Each row stands for {each} cases: unmet load and peak are the worst of them, and the rest their mean."
    produced = [
        ("Plant", plant.layout.source.name),
        *(
            ("Swept", f"{key} = {', '.join(dict.fromkeys(variant.levels[key].label for variant in swept))}")
            for key in keys
        ),
        *results._sources,
        ("Version", f"dcep {version('dcep')}"),
    ]
    sections = [
        page.section(
            "The answer",
            *(page.paragraph(line, "lead") for line in answer(designs)),
            page.warnings_box(results._warnings()),
        ),
        *([page.section("Payback", page.table(appraised, text_columns=labels))] if appraised[1:] else []),
        *_plots(results, keys),
        page.section("The plant before any change", schematic(plant)),
        page.section(
            "Every design",
            page.paragraph(pooled if each > 1 else "", "note"),
            page.table(rows, text_columns=text_columns),
        ),
        page.section("Failed cases and warnings", *_remarks(results)),
        page.section("What produced it", page.table([("item", "value"), *produced], text_columns=2)),
    ]
    return page.page(f"Design sweep of {plant.name}", sections, f"{', '.join(keys)}: {len(results._cases):,} cases")


def _plots(results: Findings, keys: list[str]) -> list[str]:
    designs = [design for design in results._designs if not design.variant.title]
    complete = [design for design in designs if not design.failures]
    if not complete:
        return []
    colours = page.colours(design.controller for design in designs)
    used = {key: {design.variant.levels[key] for design in complete} for key in keys}
    varied = [key for key in keys if len(used[key]) > 1] or keys[:1]
    # A value that never ran stays off its axis; another failure leaves a gap in its line.
    drawn = [design for design in designs if all(design.variant.levels[key] in used[key] for key in keys)]
    references = [design for design in results._designs if design.variant.title and design.meets_load]
    costs = [with_references(chart(drawn, key, "settled_cost", colours), references, colours) for key in varied]
    plots = {"Cost against the swept values": costs}
    if not all(design.meets_load for design in complete):
        plots["Unmet load against the swept values"] = [chart(drawn, key, "unmet_fraction", colours) for key in varied]
    return [page.section(heading, *map(page.figure, figures)) for heading, figures in plots.items()]


def _remarks(results: Findings) -> list[str]:
    remarks = [
        [case.variant.label, case.controller, case.scenario, case.seed, text]
        for failed in (True, False)
        for case, outcome in results._outcomes.items()
        if ("error" in outcome) == failed
        for text in ([f"FAILED: {outcome['error']}"] if failed else results._own_warnings(outcome))
    ]
    if not remarks:
        return []
    more = f"These are the first {_MOST_LISTED} of {len(remarks):,}. sweep.csv has them all."
    header = ["variant", "controller", "scenario", "seed", "remark"]
    return [
        page.table([header, *remarks[:_MOST_LISTED]], text_columns=len(header)),
        page.paragraph(more if len(remarks) > _MOST_LISTED else "", "note"),
    ]
