"""`dcep calibrate`: fit a component, or a whole plant, to a log."""

from pathlib import Path
from typing import Annotated

import typer

from dcep.commands.options import keyed
from dcep.commands.table_options import (
    ColumnOption,
    DayFirstOption,
    DecimalOption,
    SheetOption,
    TimezoneOption,
    table_options,
)
from dcep_components.base.files import printable


def calibrate(
    plant: Annotated[str, typer.Argument(metavar="PLANT", help="A plant file, or a bundled plant's name.")],
    component: Annotated[
        str, typer.Argument(metavar="COMPONENT", help="A chiller, pump, tower or coil in it, or `all`.")
    ],
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A table of its readings.")],
    out: Annotated[Path, typer.Option(metavar="PLANT.toml", help="The plant file to write. A plot goes beside it.")],
    known: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=V", help="A parameter to set and not to fit, like 'capacity=800 ton'."),
    ] = None,
    column: ColumnOption = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    timezone: TimezoneOption = None,
) -> None:
    """Fit a chiller, pump, tower or coil, or the whole plant, to the first 80% of a log, and score it on the rest."""
    from dcep import calibration

    values = {key.removeprefix(f"{component}."): value for key, value in keyed(known, "--set").items()}
    options = table_options(column, day_first, decimal, sheet, timezone)
    result = calibration.calibrate(plant, component, log, known=values, **options)
    plot = result.save(out)
    print(*map(printable, str(result).split("\n")), f"Wrote {out} and {plot}.", sep="\n")
