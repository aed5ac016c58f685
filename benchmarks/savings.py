"""The controllers' savings on the real-data benchmark. It reads ../shared, or the folder named in DCEP_SHARED.

The whole takes about an hour on two cores. Name parts, and narrow them with the options:

    python benchmarks/savings.py layouts --layouts campus,ice --controllers mpc,foresight --days 7
"""

import argparse
import contextlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from bound import relaxed_cost
from common import LAYOUTS, QUICK, capacity, print_table

import dcep
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.policy import Policy
from dcep_control.running.scoring.summary import counted_machines
from dcep_control.running.switching import Switching, SwitchingSettings, price_scale

SHARED = Path(os.environ.get("DCEP_SHARED", Path(__file__).resolve().parents[2] / "shared"))
LEARNERS = ("tuned", "lspi", "value")
FURTHER_LAYOUTS = ("air_cooled", "ice", "heat_recovery", "ring")
Rows = Iterator[list[str]]


@attrs.frozen
class Scope:
    """How much of each part is run."""

    controllers: list[str]
    layouts: list[str]
    days: float

    def but(self, *names: str) -> list[str]:
        return [name for name in self.controllers if name not in names]


@attrs.frozen
class WornChiller(dcep.components.ChillerBank):
    """Draws a tenth more than its model for the same cooling."""

    def power(self, cooling: Any, supply_temp: Any, condenser_temp: Any) -> Any:
        return 1.1 * super().power(cooling, supply_temp, condenser_temp)


def data(plant: dcep.Plant, days: float = 28) -> tuple[dcep.Scenario, dcep.Scenario]:
    """Training and test weeks. Outside the paper's plants, the test's peak is scaled to 70% of the capacity."""
    train, test = (dcep.read_scenario(SHARED / "benchmark" / f"{name}.csv") for name in ("train", "test"))
    scale = 1 if plant.name.startswith("paper") else 0.7 * capacity(plant) / test.columns["load_kW"].max()
    train, test = (part.with_columns(load_kW=scale * part.columns["load_kW"]) for part in (train, test))
    return (train[:300], test[:24]) if QUICK else (train, test[: round(144 * days)])


def prepared(plant: dcep.Plant, train: dcep.Scenario, name: str, seed: int = 0) -> Policy | str:
    """A learner trained once, so that several runs can share it. Any other controller stays a name."""
    return dcep.train(plant, train, name, seed=seed) if name in LEARNERS else name


def saving(run: dcep.Run, baseline: dcep.Run) -> str:
    share = dcep.Results([baseline, run] if run is not baseline else [run]).summary[run.name]["saving"]
    return "n/a" if share is None else f"{share:.2%}"


def lapses(run: dcep.Run) -> str:
    """Whatever a saving must be read with."""
    unmet, broken = run.summary["unmet_fraction"], run.summary["limit_violations"]
    found = [f"{unmet:.3%} unmet"] * (unmet >= 5e-6) + [f"{broken} violations"] * (broken > 0)
    found += [f"{len(run.repairs)} repairs"] * bool(run.repairs)
    return f" ({', '.join(found)})" if found else ""


def campus(scope: Scope) -> None:
    """The headline: against the best rules, with a model that is wrong, and with prices that are known an hour late."""
    plant = dcep.load_plant("campus")
    train, test = data(plant, scope.days)
    controllers = [prepared(plant, train, name) for name in ("baseline", *scope.controllers)]
    results = dcep.compare(plant, test, controllers, train=train, uncertainty=not QUICK)
    late = dcep.compare(plant, test, controllers, train=train, price_lag="1 h").summary

    def rows() -> Rows:
        for name, scores in results.summary.items():
            yield [
                f"`{name}`",
                f"{scores['settled_cost']:,.0f}{lapses(results[name])}",
                *(f"{scores[key]:.1%}" for key in ("saving", "saving_over_rules")),
                " to ".join(f"{end:.1%}" for end in scores.get("saving_over_rules_range") or ()),
                f"{max((each['unmet_fraction'] for each in scores.get('perturbed', ())), default=0):.2%}",
                f"{late[name]['saving_over_rules']:.1%}",
                f"{scores['starts'] * 86_400 / (len(test) * plant.step):.1f}",
            ]

    header = ["Controller", "Settled cost, USD", "Saving", "Over the best rules", "With a wrong model"]
    print_table("The campus", [*header, "Most unmet then", "With prices an hour late", "Starts a day"], rows())
    parts = {name: scores["saving_parts"] for name, scores in results.summary.items() if name != "baseline"}
    kinds = list(next(iter(parts.values())))
    shares = ([f"`{name}`", *(f"{own.get(kind, 0):.1%}" for kind in kinds)] for name, own in parts.items())
    print_table("Where each saving comes from", ["Controller", *kinds], shares)


def paper(scope: Scope) -> None:
    def rows() -> Rows:
        train, test = data(dcep.load_plant("paper"), scope.days)
        baseline = dcep.simulate("paper", test)
        for name in ("baseline", *scope.controllers):
            for seed in range(5 if name == "lspi" else 1):
                plant, started = dcep.load_plant("paper"), time.perf_counter()
                controller = prepared(plant, train, name, seed)
                trained = time.perf_counter()
                run = baseline if name == "baseline" else dcep.simulate(plant, test, controller, train=train)
                scores = run.summary
                yield [
                    f"`{name}`" + f", seed {seed}" * (name == "lspi"),
                    f"{scores['settled_cost']:,.2f}",
                    saving(run, baseline),
                    str(scores["starts"]),
                    f"{scores['unmet_fraction']:.3%}",
                    f"{scores['imbalance_fraction']:.2%}",
                    f"{scores['max_supply_temp']:.2f}",
                    str(scores["limit_violations"]),
                    f"{trained - started:.0f}" if name in LEARNERS else "",
                    f"{scores['decision_ms']:.2f}",
                ]

    header = ["Controller", "Settled cost, USD", "Saving", "Starts", "Unmet", "Imbalance", "Warmest supply, °C"]
    print_table("The paper's plant", [*header, "Violations", "Training, s", "Decision, ms"], rows())


def printed(scope: Scope) -> None:
    plant = dcep.load_plant("paper")
    train, test = data(plant, scope.days)
    baseline, settings = (
        dcep.simulate(plant, test),
        {"lspi.preset": "paper"} | ({"lspi.iterations": 1} if QUICK else {}),
    )

    def rows() -> Rows:
        for seed in range(1 if QUICK else 5):
            run = dcep.simulate(plant, test, "lspi", train=train, settings=settings, seed=seed)
            yield [str(seed), saving(run, baseline) + lapses(run), f"{run.summary['starts']:,}"]

    print_table("lspi with the paper's printed settings", ["Seed", "Saving", "Starts"], rows())


def with_starts(run: dcep.Run) -> float:
    """The settled cost, plus what the planners count for each start by default."""
    plant, machines = run.plant, counted_machines(run.plant)
    running = np.column_stack([run[name] for name in machines.values()])
    switching = Switching(SwitchingSettings(), plant, machines, bool(plant.stores))
    starts = switching.costs(running[:-1], running[1:], price_scale(run["price_per_kWh"])).sum()
    return run.summary["settled_cost"] + float(starts)


def against_foresight(runs: dict[str, dcep.Run]) -> list[str]:
    """The share of its saving that mpc gets, its lead over the best of the others, and its distance from the bound."""
    if (best := runs.get("foresight")) is None:
        return [""] * 3
    costs = {name: run.summary["settled_cost"] for name, run in runs.items()}
    share = (costs["baseline"] - costs.get("mpc", np.nan)) / (costs["baseline"] - costs["foresight"])
    rival = min(with_starts(run) for run in runs.values() if run is not best)
    lead = 100 * (rival - with_starts(best)) / with_starts(runs["baseline"])
    return [f"{share:.0%}" * ("mpc" in runs), f"{lead:.2f}", f"{costs['foresight'] / relaxed_cost(best) - 1:.1%}"]


def layouts(scope: Scope) -> None:
    names = scope.but("mpc-perfect")

    def rows() -> Rows:
        for plant in map(dcep.load_plant, scope.layouts):
            train, test = data(plant, scope.days)
            runs = {"baseline": (baseline := dcep.simulate(plant, test))}
            for name in names:
                with contextlib.suppress(UnsuitablePlantError):
                    runs[name] = dcep.simulate(plant, test, name, train=train)
            cells = [saving(runs[name], baseline) + lapses(runs[name]) if name in runs else "refused" for name in names]
            cost = f"{baseline.summary['settled_cost']:,.0f}{lapses(baseline)}"
            yield [f"`{plant.name}`", cost, *cells, *against_foresight(runs)]

    header = ["Layout", "Baseline, USD", *(f"`{name}`" for name in names)]
    header += ["`mpc`, of `foresight`", "`foresight`'s lead with starts, points", "`foresight` over the bound"]
    print_table(f"Savings on every layout, over {scope.days:g} days", header, rows())


def cases(scope: Scope) -> None:
    """Plants as new users wrote them, each with one thing that rules do not expect."""
    folder = SHARED / "cases" / "plants"
    sys.path.append(str(folder))
    plants = {"campus": dcep.load_plant("campus")}
    plants |= {path.stem: dcep.load_plant(path) for path in sorted(folder.glob("*.toml"))}
    stopping = {f"c_{size}.can_stop": True for size in ("big", "mid", "small")}
    plants["pump_min_flow"] = plants["pump_min_flow"].replace(stopping)

    def rows() -> Rows:
        for name, plant in list(plants.items())[: 1 if QUICK else None]:
            days = dcep.read_scenario(folder / ("light3d.csv" if name == "lead_held_off" else "test3d.csv"))
            runs = dcep.compare(plant, days[:24] if QUICK else days, "baseline,mpc", train=folder / "train7d.csv")
            yield [f"`{name}`", *(f"{run.summary['settled_cost']:,.0f}{lapses(run)}" for run in runs.values())]

    print_table("Settled costs of users' plants, over three days", ["Plant", "`baseline`", "`mpc`"], rows())


def stress(scope: Scope) -> None:
    plant, names = dcep.load_plant("paper"), scope.but("mpc-perfect")
    (train, test), bank = data(plant, scope.days), plant.components["chillers"]
    worn = plant.replace({"chillers": WornChiller(**attrs.asdict(bank) | {"capacity": 0.9 * bank.capacity})})
    load, price = test.columns["load_kW"], test.columns["price_per_kWh"]
    cases = {
        "Load 20% higher": (plant, test.with_columns(load_kW=1.2 * load)),
        "Chillers 10% weaker, drawing 10% more": (worn, test),
        "Prices 0.04 lower, often negative": (plant, test.with_columns(price_per_kWh=price - 0.04)),
        "Prices a hundredfold": (plant, test.with_columns(price_per_kWh=100 * price)),
    }
    controllers = [prepared(plant, train, name) for name in names]

    def rows() -> Rows:
        for case, (real, scenario) in cases.items():
            baseline, *runs = dcep.compare(
                real, scenario, ["baseline", *controllers], train=train, model=plant
            ).values()
            yield [case, *(saving(run, baseline) + lapses(run) for run in runs)]

    print_table("Savings away from the training conditions", ["Case", *(f"`{name}`" for name in names)], rows())


def tariff(scope: Scope) -> None:
    train, test = data(dcep.load_plant("paper"), scope.days)
    names = ["baseline", *scope.but("schedule", "guideline36", "tuned")]

    def rows() -> Rows:
        for file in ("large_power.json", "time_of_use.json"):
            results = dcep.compare("paper", test, names, train=train, tariff=SHARED / "data" / "tariffs" / file)
            scores = [(run.summary["bill"], run.summary["peak_kW"], lapses(run)) for run in results.values()]
            yield [f"`{file}`", *(f"{bill:,.0f} USD, {peak:.0f} kW{lapse}" for bill, peak, lapse in scores)]

    print_table("Bills and peaks under tariffs", ["Tariff", *(f"`{name}`" for name in names)], rows())


def main() -> None:
    parts = {part.__name__: part for part in (campus, paper, printed, layouts, cases, stress, tariff)}
    everyone = "value,foresight" if QUICK else "schedule,guideline36,tuned,lspi,value,mpc,mpc-perfect,foresight"
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--controllers", default=everyone)
    parser.add_argument("--layouts", default=",".join(LAYOUTS[:1] if QUICK else (*LAYOUTS, *FURTHER_LAYOUTS)))
    parser.add_argument("--days", type=float, default=28, help="of the test weeks")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}. Choose from {', '.join(parts)}.")
    if not (SHARED / "benchmark").is_dir():
        print(f"Skipped: the benchmark's data is not in {SHARED}. Name its folder in DCEP_SHARED.")
        return
    for name in given.parts or parts:
        parts[name](Scope(given.controllers.split(","), given.layouts.split(","), given.days))


if __name__ == "__main__":
    main()
