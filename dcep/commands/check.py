"""`dcep check`: what a plant is, or what is wrong with it."""

from pathlib import Path
from typing import Annotated

import typer

from dcep.commands.options import PlantArgument
from dcep.commands.terminal import print_notes, print_table
from dcep_components.base.files import printable, write_text


def check(
    plant: PlantArgument,
    diagram: Annotated[Path | None, typer.Option(metavar="FILE.svg", help="Write the plant's schematic.")] = None,
) -> None:
    """List a plant's inputs, states and circuits and how its step is solved, or every fault in it."""
    from dcep.checking.description import checked_plant, describe

    assembled, notes = checked_plant(plant)
    for heading, rows in describe(assembled).items():
        print(printable(heading))
        print_table([("", *row) for row in rows], text_columns=9)
        print()
    print_notes(notes, "warning")
    if diagram:
        from dcep.report import schematic

        write_text(diagram, schematic(assembled))
    print("No faults.")
