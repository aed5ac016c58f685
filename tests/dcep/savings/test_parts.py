"""Savings over the rules, their parts, and the inputs behind them."""

import attrs
import numpy as np
import pytest

import dcep
from dcep_control.site.tariffs.rates import Limit, Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff

DAY = dcep.synthetic_scenario(1)
PARTS = ["timing", "chillers", "pumps", "fans", "demand_charges", "settlement"]


def altered(run, name="other", **columns):
    """The same run with some inputs or outputs changed, and `power` to match."""
    tables = {"inputs": run.inputs.copy(), "outputs": run.outputs.copy()}
    for column, values in columns.items():
        kind = "inputs" if column in run.plant.inputs else "outputs"
        tables[kind][:, list(getattr(run.plant, kind)).index(column)] = values
        if column.endswith(".power"):
            tables["outputs"][:, list(run.plant.outputs).index("power")] += values - run[column]
    return attrs.evolve(run, name=name, provenance={}, **tables)


def scores(run, **columns):
    return dcep.Results([run, altered(run, **columns)]).summary["other"]


@pytest.fixture(scope="module")
def run():
    return dcep.simulate("paper", DAY)


@pytest.fixture(scope="module")
def rules(run):
    return dcep.compare(run.plant, DAY, "baseline,schedule,guideline36")


def test_the_saving_over_rules_is_against_the_cheapest_rule_that_met_the_load(rules):
    costs = {name: own["settled_cost"] for name, own in rules.summary.items()}
    best = min(costs, key=costs.get)
    for name, own in rules.summary.items():
        assert (own["saving_over_rules"], own["best_rules"]) == (1 - costs[name] / costs[best], best)
    cheap = {"chillers.power": 0 * rules[best]["power"]}
    shedding = altered(rules[best], "tuned", cooling=0.99 * rules[best]["cooling"], **cheap)
    shedding = attrs.evolve(shedding, provenance={"rule_based": True})
    assert dcep.Results([*rules.values(), shedding, altered(rules[best], **cheap)]).best_rules == best
    assert dcep.Results([shedding]).summary["tuned"]["saving_over_rules"] is None
    assert "saving_over_rules" not in dcep.Results([altered(rules[best])]).summary["other"]


def test_the_parts_add_up(rules):
    for own in rules.summary.values():
        assert list(own["saving_parts"]) == PARTS
        assert sum(own["saving_parts"].values()) == pytest.approx(own["saving"], abs=1e-12)


@pytest.mark.parametrize(
    ("part", "names"),
    {"chillers": ["chillers"], "pumps": ["primary_pump", "condenser_pump"], "fans": ["tower"]}.items(),
)
def test_equipment_that_draws_less_at_the_same_times_gets_all_the_credit(run, part, names):
    drawn = {f"{name}.power": run[f"{name}.power"] for name in names}
    parts = scores(run, **{name: 0.9 * power for name, power in drawn.items()})["saving_parts"]
    saved = 0.1 * sum(drawn.values()) @ run["price_per_kWh"] / 6 / run.summary["settled_cost"]
    assert parts | {"settlement": 0} == pytest.approx(dict.fromkeys(PARTS, 0) | {part: saved})


def test_the_same_energy_at_cheaper_hours_is_all_timing(run):
    moved = np.empty(len(DAY))
    moved[np.argsort(-run["price_per_kWh"])] = np.sort(run["chillers.power"])
    found = scores(run, **{"chillers.power": moved})
    assert found["saving"] > 0.05
    assert found["saving_parts"] == pytest.approx(dict.fromkeys(PARTS, 0) | {"timing": found["saving"]})


@pytest.mark.parametrize(("plant", "price"), [("paper", 0.1), ("variable_primary", DAY.columns["price_per_kWh"])])
def test_nothing_is_moved_in_time_at_one_price_or_without_a_store(plant, price):
    found = dcep.compare(plant, DAY.with_columns(price_per_kWh=price)[:72], "baseline,guideline36").summary[
        "guideline36"
    ]
    assert found["saving"] and found["saving_parts"]["timing"] == 0


def test_demand_charges_tiers_and_exports_are_kept_apart(run):
    tiers = Tier(0.2, (Limit(400_000),)), Tier(0.05)
    tariff = Tariff("tiered", Rates((tiers,)), Rates(((Tier(12.0),),)), fixed_monthly=300.0)
    site = DAY.with_columns(site_kW=np.where(np.arange(len(DAY)) % 12, 0, -900.0))
    billed = dcep.simulate(run.plant, site, tariff=tariff)
    found = scores(billed, **{"chillers.power": 0.8 * billed["chillers.power"]})
    before, after = (own["itemised_bill"]["items"]["flat_demand"] for own in (billed.summary, found))
    assert found["saving_parts"]["demand_charges"] == pytest.approx((before - after) / billed.summary["settled_cost"])
    assert found["saving_parts"]["other_charges"] > 0  # the kWh that are saved are those of the dear tier
    assert sum(found["saving_parts"].values()) == pytest.approx(found["saving"], abs=1e-12)


def test_gas_and_an_air_cooled_chillers_fans_have_their_own_parts():
    heated = dcep.simulate("heat_recovery", DAY[:6].with_columns(heating_kw=5000))
    (cost,) = (name for name in heated.plant.outputs if name.endswith("gas_cost"))
    found = scores(heated, **{cost: 0.5 * heated[cost]})
    assert found["saving_parts"]["purchases"] == pytest.approx(found["saving"]) and found["saving"] > 0
    aired = dcep.simulate(dcep.load_plant("air_cooled").replace({"chillers.fan_power": 20}), DAY[:6])
    fans = aired["chillers.fan_power"]
    parts = scores(aired, **{"chillers.fan_power": 0 * fans, "chillers.power": aired["chillers.power"] - fans})
    assert parts["saving_parts"]["fans"] > 0 == parts["saving_parts"]["chillers"]


@attrs.frozen
class Lake(dcep.Component):
    def declare(self, model):
        water = model.passage("inlet", "outlet", design_flow=200)
        flow = model.input("flow", "kg/s", lower=1, upper=200)
        model.equation("flow", water.flow, flow)
        water.heated_by(-500, state="temp")
        model.loses("to_the_lake", 500)
        model.draws(0.1 * flow, to_water=0)


class Steady(dcep.Controller):
    def decide(self, observation):
        return {"lake.flow": 150}


def test_a_plant_that_no_rule_can_run_is_still_compared():
    parts = {"lake": Lake(), "coil": dcep.components.Coil(valve=False, design_flow=200)}
    plant = dcep.Plant(parts, [["lake.outlet", "coil.inlet"], ["coil.outlet", "lake.inlet"]])
    hour = DAY[:6].with_columns(load_kW=500)
    results = dcep.compare(plant, hour, ["baseline", Steady(), "schedule"])
    assert list(results) == ["Steady"] and not any(key.startswith("saving") for key in results.summary["Steady"])
    assert "baseline, schedule were left out" in results.notes[0] and "no rule-based baseline" in results.notes[1]
    slower = altered(results["Steady"], **{"lake.flow": 120, "lake.power": np.full(6, 12.0)})
    both = dcep.Results([results["Steady"], slower])
    assert both.saved("other", "Steady")["other_equipment"] == pytest.approx(3 * hour.columns["price_per_kWh"].mean())
    assert both.differences("other", "Steady") == ["sets lake.flow to 120 kg/s, not 150 kg/s, on average"]
    with pytest.raises(dcep.InputError):
        dcep.simulate(plant, hour, "baseline")


def test_a_yardstick_that_costs_nothing_gives_no_parts(run):
    free = dcep.simulate(run.plant, DAY[:6].with_columns(price_per_kWh=0))
    assert scores(free)["saving_parts"] is None


def test_differences_are_put_in_an_operators_words(run):
    load, flow = run["load_kW"], run["condenser_pump.flow"]
    low = load <= np.sort(load)[len(load) // 3]
    assert scores(run, **{"condenser_pump.flow": np.where(low, 1.2, 1) * flow})["differences_from_rules"] == [
        "runs condenser water 20% faster through each chiller at low load"
    ]
    assert scores(run)["differences_from_rules"] == []
    steady = altered(run, "steady", **{"tank.flow": 0, "chillers.running": 2})
    price = run["price_per_kWh"]
    dear = price >= np.sort(price)[-1 - len(price) // 3]
    busy = altered(steady, "busy", **{"tank.flow": -25 * dear, "chillers.running": 3})
    tank, *rest = dcep.Results([steady, busy]).differences("busy", "steady")
    assert tank == "draws on tank at 25 kg/s, where steady rests it, in dear hours"
    assert "runs 3.0 chillers, not 2.0, on average" in rest


def test_the_setting_of_an_idle_machine_is_no_difference():
    run = dcep.simulate("variable_primary", DAY[:12].with_columns(load_kW=500))
    idle, busy = (min(["large", "medium", "small"], key=lambda n: sign * run[f"{n}.running"].sum()) for sign in (1, -1))
    found = scores(run, **{f"{name}.setpoint": run[f"{name}.setpoint"] + 1.5 for name in (idle, busy)})
    (phrase,) = found["differences_from_rules"]
    assert phrase.startswith(f"holds the water from {busy} at {run[f'{busy}.setpoint'][0] + 1.5:.1f} °C")
