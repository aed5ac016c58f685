"""`dcep simulate`, `dcep train` and `dcep compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import dcep
from dcep.commands import options
from dcep.commands import table_options as tables
from dcep.commands.options import keyed
from dcep.commands.terminal import print_notes, print_paragraph, print_table, progress_display
from dcep_components.base.errors import InputError

if TYPE_CHECKING:
    from dcep.results import Results

_SCENARIO = typer.Option("--scenario", metavar="S", help="A table of time, load, wet bulb and price.")
_OUT = typer.Option("--out", metavar="DIR", help="The folder for summary.json, each run's CSV and report.html.")


@tables.reads_tables
def simulate(
    plant: options.PlantArgument,
    scenario: Annotated[Path, _SCENARIO],
    out: Annotated[Path | None, _OUT] = None,
    controller: Annotated[str | None, typer.Option(metavar="C", help=f"One of {options.CONTROLLERS}.")] = None,
    inputs: Annotated[Path | None, typer.Option(metavar="CSV", help="Inputs to replay, a row for each step.")] = None,
    train: options.TrainOption = None,
    model: options.ModelOption = None,
    tariff: options.TariffOption = None,
    forecast: options.ForecastOption = None,
    initial: options.InitialOption = None,
    setting: options.SettingOption = None,
    solver: options.SolverOption = "auto",
    seed: options.SeedOption = 0,
    *,
    reading: tables.Reading,
    price_lag: options.PriceLagOption = "0",
) -> None:
    """Run one controller over a scenario, or replay a table of inputs."""
    from dcep.readers import read_inputs

    if (controller is None) == (inputs is None):
        raise InputError("Give either --controller or --inputs, as in --controller baseline.")
    options.check_folder(out)
    assembled = dcep.load_plant(plant)
    of_inputs = {name: reading["columns"].pop(name) for name in assembled.inputs if name in reading["columns"]}
    units = {name: variable.unit for name, variable in assembled.inputs.items()}
    with progress_display() as progress:
        run = dcep.simulate(
            assembled,
            **_scenarios(assembled.step, reading, scenario=scenario, train=train, forecast=forecast),
            controller=controller,
            inputs=inputs and read_inputs(inputs, units, **reading | {"columns": of_inputs}),
            model=model,
            tariff=tariff,
            initial=keyed(initial, "--initial"),
            settings=keyed(setting, "--setting"),
            solver=solver,
            seed=seed,
            progress=progress,
            price_lag=price_lag,
        )
    _finish(dcep.Results([run]), out, [scenario, train, forecast, inputs])


@tables.reads_tables
def train(
    plant: options.PlantArgument,
    scenario: Annotated[Path, _SCENARIO],
    controller: Annotated[str, typer.Option(metavar="NAME", help="tuned, lspi or value.")],
    out: Annotated[Path, typer.Option(metavar="POLICY.json", help="The policy file to write.")],
    tariff: options.TariffOption = None,
    setting: options.SettingOption = None,
    seed: options.SeedOption = 0,
    *,
    reading: tables.Reading,
) -> None:
    """Learn a policy from a scenario, and save it."""
    if out.is_dir():
        raise InputError(f"--out {out} is a folder. Name the policy file, as in {out / 'policy.json'}.")
    options.keep_sources([scenario, tariff, Path(plant)], [out])
    assembled = dcep.load_plant(plant)
    data = dcep.read_scenario(scenario, step=assembled.step, **reading)
    with progress_display() as progress:
        settings = keyed(setting, "--setting")
        policy = dcep.train(assembled, data, controller, tariff=tariff, settings=settings, seed=seed, progress=progress)
    policy.save(out)
    print_notes([*data.notes, *assembled.warnings])
    print(f"Wrote {out}. Score it on other data with `dcep compare`.")


@tables.reads_tables
def compare(
    plant: options.PlantArgument = "paper",
    scenario: Annotated[Path | None, _SCENARIO] = None,
    train: options.TrainOption = None,
    controllers: Annotated[
        str | None, typer.Option(metavar="C,C,...", help=f"Any of {options.CONTROLLERS}. By default, all that suit.")
    ] = None,
    out: Annotated[Path | None, _OUT] = None,
    model: options.ModelOption = None,
    tariff: options.TariffOption = None,
    forecast: options.ForecastOption = None,
    initial: options.InitialOption = None,
    setting: options.SettingOption = None,
    solver: options.SolverOption = "auto",
    seed: options.SeedOption = 0,
    *,
    reading: tables.Reading,
    as_run: Annotated[
        Path | None, typer.Option(metavar="LOG", help="The plant's own log. Savings are measured against its replay.")
    ] = None,
    uncertainty: Annotated[
        bool,
        typer.Option("--uncertainty", help="Also run on plants that differ from the model, for a range."),
    ] = False,
    price_lag: options.PriceLagOption = "0",
) -> None:
    """Train controllers, run each over a scenario, and print their costs. With no scenario, use synthetic weeks."""
    options.check_folder(out)
    assembled = dcep.load_plant(plant)
    log = as_run and _log(assembled, as_run, reading, scenario is not None)
    with progress_display() as progress:
        results = dcep.compare(
            assembled,
            **_scenarios(assembled.step, reading, scenario=scenario, train=train, forecast=forecast),
            controllers=controllers,
            model=model,
            tariff=tariff,
            initial=keyed(initial, "--initial"),
            settings=keyed(setting, "--setting"),
            solver=solver,
            seed=seed,
            progress=progress,
            as_run=log,
            uncertainty=uncertainty,
            price_lag=price_lag,
        )
    _finish(results, out, [scenario, train, forecast, as_run])


def _log(plant: "dcep.Plant", path: Path, reading: dict[str, Any], has_scenario: bool) -> Any:
    """Reads --as-run, and takes the choices of column that are its own out of `reading`."""
    from dcep.calibration.whole.as_run import is_of_log, read_beside

    chosen = reading["columns"]
    own = {name: chosen.pop(name) for name in list(chosen) if not has_scenario or is_of_log(name)}
    return read_beside(plant, path, has_scenario, **reading | {"columns": own})


def _scenarios(step: float, reading: dict[str, Any], **paths: Path | None) -> dict[str, Any]:
    return {key: path and dcep.read_scenario(path, step=step, **reading) for key, path in paths.items()}


def _finish(results: "Results", out: Path | None, sources: list[Path | None]) -> None:
    from dcep.report.doubts import doubts
    from dcep.report.verdict import verdict
    from dcep.score_table import bill_rows, part_rows, score_rows

    first = next(iter(results.values()))
    print_notes([f"{first.plant.name}, on {first.scenario.name} ({len(first.scenario):,} steps)"], "Plant")
    print_table(score_rows(results.summary))
    for rows in filter(None, [bill_rows(results.summary) if first.tariff else [], part_rows(results.summary)]):
        print()
        print_table(rows)
    if len(results) > 1:
        found = verdict(results)
        print()
        print_paragraph(str(found))
        if found.against and (phrases := results.differences(found.controller, found.against)):
            print_paragraph(f"Compared with {found.against}, {found.controller}:")
            for phrase in phrases:
                print_paragraph(f"  - {phrase}")
        print()
    print_notes(doubts(results))
    if out:
        options.keep_sources(sources, [out / f"{name}.csv" for name in results])
        results.save(out)
        print(f"Wrote {out / 'report.html'}, summary.json and a CSV for each run.")
