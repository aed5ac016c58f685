"""`dcep scenario`: join load, weather and price."""

import math
from pathlib import Path
from typing import Annotated

import typer

from dcep.commands.options import keep_sources
from dcep.commands.table_options import (
    ColumnOption,
    DayFirstOption,
    DecimalOption,
    HoldOption,
    MaxGapOption,
    SheetOption,
    TimezoneOption,
    pairs,
    table_options,
)
from dcep.commands.terminal import print_notes
from dcep_components.base.errors import InputError


def scenario(
    load: Annotated[str, typer.Option(metavar="X", help="A table of cooling load, or a constant like '500 ton'.")],
    weather: Annotated[str, typer.Option(metavar="X", help="An EPW file, a table, or a constant wet bulb in °C.")],
    price: Annotated[str, typer.Option(metavar="X", help="A market's export, a table, or a constant per kWh.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The scenario to write.")],
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="The node or zone, if the prices have several.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="T", help="The first time, like 2024-06-03.")] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="The time to stop before.")] = None,
    step: Annotated[str | None, typer.Option(metavar="DURATION", help="The length of a row; 10min by default.")] = None,
    align: Annotated[bool, typer.Option("--align", help="Move sources of other years by whole weeks.")] = False,
    shift: Annotated[
        list[str] | None, typer.Option(metavar="SOURCE=WEEKS", help="Move one source, like load=52.")
    ] = None,
    ending: Annotated[
        list[str] | None, typer.Option(metavar="SOURCE", help="A source whose stamps end their intervals.")
    ] = None,
    timezone: TimezoneOption = None,
    max_gap: MaxGapOption = None,
    column: ColumnOption = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    hold: HoldOption = None,
    extra: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=X", help="A further column, like site_kW=meter.csv. May be repeated."),
    ] = None,
) -> None:
    """Join load, weather and price into a clean scenario. Gaps up to three hours are filled and reported."""
    from dcep.readers import build_scenario
    from dcep_control.site.resampling import duration_text

    further = pairs(extra, "--extra", "COLUMN=FILE")
    keep_sources([Path(source) for source in (load, weather, price, *further.values())], [out])
    if step and step.strip().isdigit():
        raise InputError(f"--step {step} has no unit. Write it like {step}min or {step}s.")
    options = table_options(column, day_first, decimal, sheet, timezone, max_gap, hold)
    weeks = {}
    for source, text in pairs(shift, "--shift", "SOURCE=WEEKS").items():
        try:
            weeks[source] = int(text)
        except ValueError:
            raise InputError(f"--shift {source}={text} is not whole weeks. Write it like {source}=52.") from None
    joined = build_scenario(
        load=load,
        weather=weather,
        price=price,
        node=node,
        start=start,
        end=end,
        align=align,
        shift=weeks,
        ending=ending or (),
        extra=further,
        **options | ({"step": step} if step else {}),
    )
    joined.save(out)
    print_notes(joined.notes)
    if joined.held and joined.step > 600:
        print_notes([f"{out} does not record that its rows hold. To run it at a finer step, give --hold there too."])
    period = f"{joined[:1].stamps()[0]} to {joined[-1:].stamps()[0]}"
    label = " (synthetic)" if joined.synthetic else ""
    print(f"Wrote {out}{label}: {len(joined):,} rows of {duration_text(joined.step)}, {period}.")
    for name, values in joined.columns.items():
        known, width = values[values < math.inf], max(map(len, joined.columns))
        figures = f"least {known.min():<10.5g} mean {known.mean():<10.5g} most {known.max():.5g}" if len(known) else ""
        empty = f"(empty in {len(values) - len(known):,} rows)" if len(known) < len(values) else ""
        print(f"  {name:<{width + 1}} {figures} {empty}".rstrip())
