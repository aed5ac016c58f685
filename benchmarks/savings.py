"""The controllers' savings on the real-data benchmark: python benchmarks/savings.py [PART]...

The parts are paper, printed, layouts, stress and tariff. It reads the data from ../shared, or from the folder named in
DCEP_SHARED.
"""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
from common import LAYOUTS, QUICK, capacity, print_table

import dcep
from dcep_control.rules.roles import UnsuitablePlantError

SHARED = Path(os.environ.get("DCEP_SHARED", Path(__file__).resolve().parents[2] / "shared"))
CONTROLLERS = ("value",) if QUICK else ("tuned", "lspi", "value", "mpc", "mpc-perfect", "foresight")
LEARNERS = ("tuned", "lspi", "value")
Rows = Iterator[list[str]]


@attrs.frozen
class WornChiller(dcep.components.ChillerBank):
    """Draws a tenth more than its model for the same cooling."""

    def power(self, cooling: Any, supply_temp: Any, condenser_temp: Any) -> Any:
        return 1.1 * super().power(cooling, supply_temp, condenser_temp)


def data(plant: dcep.Plant) -> tuple[dcep.Scenario, dcep.Scenario]:
    """Training and test weeks. Outside the paper's plants, the test's peak is scaled to 70% of the capacity."""
    train, test = (dcep.read_scenario(SHARED / "benchmark" / f"{name}.csv") for name in ("train", "test"))
    scale = 1 if plant.name.startswith("paper") else 0.7 * capacity(plant) / test.columns["load_kW"].max()
    train, test = (part.with_columns(load_kW=scale * part.columns["load_kW"]) for part in (train, test))
    return (train[:300], test[:24]) if QUICK else (train, test)


def saving(run: dcep.Run, baseline: dcep.Run) -> str:
    share = dcep.Results([baseline, run] if run is not baseline else [run]).summary[run.name]["saving"]
    return "n/a" if share is None else f"{share:.1%}"


def lapses(run: dcep.Run) -> str:
    """Whatever a saving must be read with."""
    unmet, broken = run.summary["unmet_fraction"], run.summary["limit_violations"]
    found = [f"{unmet:.3%} unmet"] * (unmet >= 5e-6) + [f"{broken} violations"] * (broken > 0)
    return f" ({', '.join(found)})" if found else ""


def paper() -> None:
    def rows() -> Rows:
        train, test = data(dcep.load_plant("paper"))
        baseline = dcep.simulate("paper", test)
        for name in ("baseline", *CONTROLLERS):
            for seed in range(5 if name == "lspi" else 1):
                plant, started = dcep.load_plant("paper"), time.perf_counter()  # a new plant, so no table is reused
                controller = dcep.train(plant, train, name, seed=seed) if name in LEARNERS else name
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


def printed() -> None:
    plant = dcep.load_plant("paper")
    train, test = data(plant)
    baseline, settings = (
        dcep.simulate(plant, test),
        {"lspi.preset": "paper"} | ({"lspi.iterations": 1} if QUICK else {}),
    )

    def rows() -> Rows:
        for seed in range(1 if QUICK else 5):
            run = dcep.simulate(plant, test, "lspi", train=train, settings=settings, seed=seed)
            yield [str(seed), saving(run, baseline) + lapses(run), f"{run.summary['starts']:,}"]

    print_table("lspi with the paper's printed settings", ["Seed", "Saving", "Starts"], rows())


def layouts() -> None:
    names = [name for name in CONTROLLERS if name != "mpc-perfect"]

    def rows() -> Rows:
        for plant in map(dcep.load_plant, LAYOUTS[:1] if QUICK else LAYOUTS):
            train, test = data(plant)
            baseline, cells = dcep.simulate(plant, test), []
            for name in names:
                try:
                    run = dcep.simulate(plant, test, name, train=train)
                    cells.append(f"{dcep.Results([baseline, run]).summary[name]['saving']:.2%}{lapses(run)}")
                except UnsuitablePlantError:
                    cells.append("refused")
            yield [f"`{plant.name}`", f"{baseline.summary['settled_cost']:,.0f}{lapses(baseline)}", *cells]

    print_table("Savings on every layout", ["Layout", "Baseline, USD", *(f"`{name}`" for name in names)], rows())


def stress() -> None:
    plant, names = dcep.load_plant("paper"), [name for name in CONTROLLERS if name != "mpc-perfect"]
    (train, test), bank = data(plant), plant.components["chillers"]
    worn = plant.replace({"chillers": WornChiller(**attrs.asdict(bank) | {"capacity": 0.9 * bank.capacity})})
    load, price = test.columns["load_kW"], test.columns["price_per_kWh"]
    cases = {
        "Load 20% higher": (plant, test.with_columns(load_kW=1.2 * load)),
        "Chillers 10% weaker, drawing 10% more": (worn, test),
        "Prices 0.04 lower, often negative": (plant, test.with_columns(price_per_kWh=price - 0.04)),
        "Prices a hundredfold": (plant, test.with_columns(price_per_kWh=100 * price)),
    }
    controllers = [dcep.train(plant, train, name) if name in LEARNERS else name for name in names]

    def rows() -> Rows:
        for case, (real, scenario) in cases.items():
            baseline, *runs = dcep.compare(
                real, scenario, ["baseline", *controllers], train=train, model=plant
            ).values()
            yield [case, *(saving(run, baseline) + lapses(run) for run in runs)]

    print_table("Savings away from the training conditions", ["Case", *(f"`{name}`" for name in names)], rows())


def tariff() -> None:
    train, test = data(dcep.load_plant("paper"))
    names = ["baseline", *(name for name in CONTROLLERS if name not in ("tuned", "lspi"))]

    def rows() -> Rows:
        for file in ("large_power.json", "time_of_use.json"):
            results = dcep.compare("paper", test, names, train=train, tariff=SHARED / "data" / "tariffs" / file)
            scores = [(run.summary["bill"], run.summary["peak_kW"], lapses(run)) for run in results.values()]
            yield [f"`{file}`", *(f"{bill:,.0f} USD, {peak:.0f} kW{lapse}" for bill, peak, lapse in scores)]

    print_table("Bills and peaks under tariffs", ["Tariff", *(f"`{name}`" for name in names)], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper, printed, layouts, stress, tariff)}
    if not (SHARED / "benchmark").is_dir():
        print(f"Skipped: the benchmark's data is not in {SHARED}. Name its folder in DCEP_SHARED.")
    elif unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {unknown.pop()}. Choose from {', '.join(parts)}.")
    else:
        for name in sys.argv[1:] or parts:
            parts[name]()
