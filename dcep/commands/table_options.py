"""The options that settle what a table leaves ambiguous, shared by every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from dcep_components.base.errors import InputError

_PANEL = "Reading tables"
Reading = dict[str, Any]  # the keywords that every reader takes

ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="QUANTITY=HEADER[:UNIT]",
        help="The column that holds a quantity, and its unit. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]
DayFirstOption = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="How to read 01/02/2024.", show_default=False, rich_help_panel=_PANEL
    ),
]
DecimalOption = Annotated[
    str | None,
    typer.Option("--decimal", metavar="point|comma", help="The decimal mark, for 1,234.", rich_help_panel=_PANEL),
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.", rich_help_panel=_PANEL)
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="TZ",
        help="The plant's time zone, like America/New_York or UTC+8.",
        rich_help_panel=_PANEL,
    ),
]
MaxGapOption = Annotated[
    str | None,
    typer.Option("--max-gap", metavar="DURATION", help="The longest gap to fill, like 9h.", rich_help_panel=_PANEL),
]
HoldOption = Annotated[
    list[str] | None,
    typer.Option(
        "--hold",
        metavar="load|weather",
        help="Hold each row until the next, instead of interpolating. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]


def table_options(
    column: ColumnOption = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    timezone: TimezoneOption = None,
    max_gap: MaxGapOption = None,
    hold: HoldOption = None,
) -> Reading:
    return {
        "columns": pairs(column, "--column", "QUANTITY=HEADER[:UNIT]"),
        "day_first": day_first,
        "decimal": {".": "point", ",": "comma"}.get(decimal or "", decimal),
        "sheet": sheet,
        "timezone": timezone,
        "max_gap": max_gap,
        **({"hold": hold} if hold else {}),
    }


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command all the options above, in place of its parameter `reading`, which gets what they say."""
    options = inspect.signature(table_options).parameters

    @functools.wraps(command)
    def with_options(*arguments: Any, **given: Any) -> None:
        reading = table_options(**{name: given.pop(name, None) for name in options})
        command(*arguments, **given, reading=reading)

    parameters = [
        parameter.replace(kind=own.kind)
        for own in inspect.signature(command).parameters.values()
        for parameter in (options.values() if own.name == "reading" else [own])
    ]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def pairs(given: list[str] | None, option: str, form: str) -> dict[str, str]:
    """The values of a repeated NAME=VALUE option."""
    found: dict[str, str] = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in found:
            raise InputError(f"{option} '{text}' cannot be used. Write {option} {form}, once for each.")
        found[name] = value
    return found
