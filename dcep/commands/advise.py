"""`dcep advise`: the next day's plan, for an operator."""

from pathlib import Path
from typing import Annotated

import typer

import dcep
from dcep.commands import options
from dcep.commands import table_options as tables
from dcep.commands.options import keyed
from dcep.commands.terminal import print_notes, print_table, progress_display
from dcep_components.base.files import printable


@tables.reads_tables
def advise(
    plant: options.PlantArgument,
    history: Annotated[Path, typer.Option(metavar="CSV", help="A log, a run's CSV or a scenario, up to the present.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for advice.html, advice.json and advice.csv.")],
    forecast: Annotated[
        Path | None, typer.Option(metavar="S", help="Any of a scenario's columns, for the next 24 hours.")
    ] = None,
    initial: Annotated[
        list[str] | None, typer.Option(metavar="KEY=V", help="A present state, like tank.level=60%. May be repeated.")
    ] = None,
    tariff: options.TariffOption = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V", help='An operator\'s limit: small=off, or "tank.flow=-40 to 40". May be repeated.'
        ),
    ] = None,
    rules: Annotated[
        str, typer.Option(metavar="C", help="The controller that stands for the site's rules.")
    ] = "schedule",
    setting: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V", help="moves, margin, min_on, min_off, start_cost, carbon_price or bands=covered."
        ),
    ] = None,
    units: Annotated[str | None, typer.Option(metavar="ip|si", help="By default, those of the plant file.")] = None,
    now: Annotated[str | None, typer.Option(metavar="TIME", help="The present, if not this computer's.")] = None,
    *,
    reading: tables.Reading,
) -> None:
    """Plan the 24 hours after a history, as a sheet for an operator. Nothing is sent to any equipment."""
    from dcep.advice.result import FILES

    options.check_folder(out)
    options.keep_sources([history, forecast, tariff, Path(plant)], [out / name for name in FILES])
    with progress_display() as progress:
        advice = dcep.advise(
            plant,
            history,
            forecast=forecast,
            initial=keyed(initial, "--initial"),
            tariff=tariff,
            limits=keyed(limit, "--limit"),
            rules=rules,
            settings=keyed(setting, "--setting"),
            units=units,
            now=now,
            progress=progress,
            **reading,
        )
    advice.save(out)
    print_notes(advice.details)
    print()
    for move in advice.moves:
        print(printable(f"{move.clock}  {'; '.join(move.actions) or 'Change nothing'}"))
        print(printable(f"       {move.reason}"))
    print()
    print_table(advice.cost_rows())
    print()
    print_notes([*advice.facts(), *advice.notes])
    print_notes(advice.warnings, "warning")
    print(advice.verdict)
    print(f"Wrote {out / FILES[0]}, {', '.join(FILES[1:-1])} and {FILES[-1]}.")
