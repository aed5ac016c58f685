"""`dcep sweep`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import dcep
from dcep.commands import options
from dcep.commands import table_options as tables
from dcep.commands.options import keyed, typed
from dcep.commands.terminal import print_notes, print_table, progress_display
from dcep.score_table import MAX_UNMET
from dcep_components.base.errors import InputError
from dcep_components.base.files import printable

_VALUE = re.compile(r"""(?:\[[^\]]*\]|"[^"]*"|'[^']*'|[^,])*""")  # up to a comma outside brackets and quotes


@tables.reads_tables
def sweep(
    plant: options.PlantArgument,
    values: Annotated[
        list[str],
        typer.Option("--set", metavar="KEY=V,V,...", help="The values of one key, like tank.size. May be repeated."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for sweep.csv, report.html and finished cases.")],
    scenario: Annotated[
        list[Path] | None, typer.Option(metavar="S", help="May be repeated. By default, synthetic weeks.")
    ] = None,
    train: options.TrainOption = None,
    controllers: Annotated[str, typer.Option(metavar="C,C,...", help=f"Any of {options.CONTROLLERS}.")] = "baseline",
    tariff: options.TariffOption = None,
    setting: options.SettingOption = None,
    seed: Annotated[
        list[str] | None, typer.Option("--seed", "--seeds", metavar="N,N,...", help="May be repeated. By default, 0.")
    ] = None,
    max_unmet: Annotated[
        float, typer.Option(metavar="FRACTION", help="The most unmet load of a design that counts as meeting it.")
    ] = MAX_UNMET,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The most cases to run at once. By default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of this machine's cores.")
    ] = None,
    *,
    reading: tables.Reading,
    capital: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=COST", help="Like fixed=50000 or tank.size=150/m3. May be repeated."),
    ] = None,
    discount_rate: Annotated[float | None, typer.Option(metavar="FRACTION", help="A year. By default, 0.08.")] = None,
    life: Annotated[float | None, typer.Option(metavar="YEARS", help="That savings last. By default, 20.")] = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PLANT|KEY=V",
            help="The design that payback is measured against: a plant, or changes like tank=none. By default, PLANT.",
        ),
    ] = None,
    chiller_out: Annotated[
        bool, typer.Option("--chiller-out", help="Also require the load to be met with the largest chiller out.")
    ] = False,
) -> None:
    """Run variants of a plant with each controller, scenario and seed. Run it again to resume."""
    from dcep.sweeps.designs import answer, design_rows, payback_rows

    options.check_folder(out)
    options.keep_sources([*(scenario or ()), train], [out / "sweep.csv"])
    swept = {key: _values(key, text) for key, text in tables.pairs(values, "--set", "KEY=V,V,...").items()}
    try:
        with progress_display() as progress:
            results = dcep.sweep(
                plant,
                swept,
                [dcep.read_scenario(path, **reading) for path in scenario] if scenario else None,
                controllers,
                train=dcep.read_scenario(train, **reading) if train else None,
                tariff=tariff,
                settings=keyed(setting, "--setting"),
                seeds=[typed(text.strip()) for text in ",".join(seed or ["0"]).split(",")],
                max_unmet=max_unmet,
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=progress,
                capital=tables.pairs(capital, "--capital", "KEY=COST") or None,
                discount_rate=discount_rate,
                life=life,
                reference=_reference(reference),
                chiller_out=chiller_out,
            )
    except KeyboardInterrupt:
        print("Interrupted. Finished cases are kept: run the same command to resume.", file=sys.stderr)
        raise
    print_table(*design_rows(results._designs))
    appraised, labels = payback_rows(results._designs)
    if appraised[1:]:
        print()
        print_table(appraised, labels)
    print("", *map(printable, answer(results._designs)), sep="\n")
    print_notes(results._warnings())
    cases, failed = len(results._cases), len(results._failures)
    print(
        f"Wrote {out / 'report.html'} and sweep.csv (cases: {cases:,}, reused: {results.reused:,}, failed: {failed:,})."
    )
    if failed == cases:
        raise typer.Exit(1)


def _reference(given: list[str] | None) -> str | dict[str, Any] | None:
    if given and len(given) == 1 and ("=" not in given[0] or Path(given[0]).is_file()):
        return given[0]
    changes = keyed(given, "--reference")
    return {key: None if str(value).lower() == "none" else value for key, value in changes.items()} or None


def _values(key: str, text: str) -> list[Any]:
    """The values between commas, refusing what may be one number with a comma in it."""
    parts, start = [], 0
    while start <= len(text) and (found := _VALUE.match(text, start)):
        parts.append(found[0].strip())
        start = found.end() + 1
    place = f"--set {key}={text}"
    if not all(parts):
        raise InputError(f"{place} has an empty value. Put one comma between values.")
    if any(re.match(r"0\d\d", part) for part in parts[1:]):
        raise InputError(f"{place}: commas separate values here. Write numbers without thousands separators.")
    *earlier, last = given = [typed(part) for part in parts]
    has_unit = isinstance(last, str) and re.match(r"[-+]?[\d.]+(?![\d.])\s*\S", last)
    if earlier and has_unit and all(isinstance(value, int | float) for value in earlier):
        remedy = "Give each value its unit, and write numbers without commas."
        raise InputError(f"{place}: only the last value has a unit, so the others would not be in it. {remedy}")
    return given
