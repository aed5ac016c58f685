"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dcep.commands.table_options import pairs
from dcep_components.base.errors import InputError

CONTROLLERS = (
    "baseline, schedule, guideline36, tuned, lspi, value, mpc, mpc-perfect, foresight, a policy file or module:Class"
)
PlantArgument = Annotated[str, typer.Argument(metavar="PLANT", help="A plant file, or a bundled name like paper.")]
TrainOption = Annotated[Path | None, typer.Option("--train", metavar="S", help="The scenario to learn from.")]
ModelOption = Annotated[
    str | None, typer.Option("--model", metavar="PLANT", help="The plant that controllers believe they run.")
]
TariffOption = Annotated[
    Path | None, typer.Option("--tariff", metavar="JSON", help="A Utility Rate Database tariff, in place of the price.")
]
ForecastOption = Annotated[
    Path | None,
    typer.Option("--forecast", metavar="S", help="A scenario for mpc to use in place of its own forecasts."),
]
InitialOption = Annotated[
    list[str] | None, typer.Option("--initial", metavar="KEY=V", help="A start state. May be repeated.")
]
SettingOption = Annotated[
    list[str] | None,
    typer.Option(
        "--setting",
        metavar="KEY=V",
        help="start_cost, min_on or min_off for all optimising controllers, or NAME.SETTING for one. May be repeated.",
    ),
]
SolverOption = Annotated[str, typer.Option("--solver", metavar="auto|ipopt", help="How each step is solved.")]
PriceLagOption = Annotated[
    str,
    typer.Option(metavar="TIME", help="How late controllers learn a market's price: 1h for an hourly real-time price."),
]
SeedOption = Annotated[int, typer.Option("--seed", metavar="N", help="The seed of all that is random.")]


def typed(text: str) -> Any:
    """A value from the command line as a plant file would read it. Anything else, such as 30 min, stays text."""
    import tomllib

    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, int | float | str | list) else text


def keyed(given: list[str] | None, option: str) -> dict[str, Any]:
    """The values of a repeated KEY=V option."""
    return {key: typed(text) for key, text in pairs(given, option, "KEY=VALUE").items()}


def check_folder(out: Path | None) -> None:
    """Refuses an output folder that cannot be made, before any long work."""
    if out and any(path.exists() and not path.is_dir() for path in (out, *out.parents)):
        raise InputError(f"--out {out} is a file, or lies under one. Name a folder.")


def keep_sources(sources: list[Path | None], targets: list[Path]) -> None:
    """Refuses to write over a file that the command reads."""
    for source in (source for source in sources if source and source.exists()):
        if any(target.exists() and target.samefile(source) for target in targets):
            raise InputError(f"--out would replace {source}, which this command reads. Choose another place.")
