"""`dcep export`: a plant for other tools."""

from pathlib import Path
from typing import Annotated

import typer

import dcep
from dcep.commands.options import PlantArgument
from dcep.commands.terminal import print_notes


def export(
    plant: PlantArgument,
    out: Annotated[Path, typer.Option(metavar="PLANT.fmu", help="The FMU to write.")],
    all_platforms: Annotated[
        bool, typer.Option("--all-platforms", help="Build for Linux, Windows and macOS. Needs the fast extra.")
    ] = False,
) -> None:
    """Write a plant as an FMI 2.0 co-simulation FMU, which runs with no Python."""
    assembled = dcep.load_plant(plant)
    dcep.export(assembled, out, all_platforms=all_platforms)
    print_notes(assembled.warnings)
    print(f"Wrote {out}. Step it by {assembled.step:g} s, or a whole multiple of that.")
