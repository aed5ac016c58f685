import numpy as np
import pandas as pd
import pytest

import dcep
from dcep.components import Bypass, Coil, CoolingTower, EIRChiller, HeatExchanger, Pump, StratifiedTank, Valve
from dcep_assembly.description.plant_file import bundled_plants
from dcep_components.chillers.chiller import installed_capacity
from dcep_control.rules.baseline import MovingAverage, moving_average

DAYS = dcep.synthetic_scenario(2, peak_kW=1400)


def sized(scenario, plant, share=0.7):
    capacity = installed_capacity(plant.components)
    load = scenario.columns["load_kW"]
    return scenario.with_columns(load_kW=load * share * capacity / load.max())


def assert_sound(run):
    assert run.summary["unmet_fraction"] < 1e-3
    assert (run.summary["limit_violations"], run.summary["repaired_commands"]) == (0, 0), run.summary["warnings"]


def test_the_benchmark_is_reproduced(shared):
    run = dcep.simulate("paper", shared / "benchmark" / "test.csv")
    week = pd.read_csv(shared / "benchmark" / "baseline_first_week.csv").drop(columns="time")
    for name in week:
        np.testing.assert_allclose(run[name][:1008], week[name], rtol=1e-8, atol=1e-7, err_msg=name)
    scores = run.summary
    assert (scores["bill"], scores["settled_cost"]) == pytest.approx((16_072.14, 16_076.45), abs=0.01)
    assert (scores["starts"], round(scores["kw_per_ton"], 3)) == (159, 0.755)


@pytest.mark.parametrize("name", bundled_plants())
def test_every_layout_meets_the_benchmark_load(shared, name):
    plant = dcep.load_plant(name)
    assert_sound(dcep.simulate(plant, sized(dcep.read_scenario(shared / "benchmark" / "test.csv"), plant)))


@pytest.mark.parametrize("step", ["1 min", "1 h"])
@pytest.mark.parametrize("name", sorted(set(bundled_plants()) - {"paper", "district"}))
def test_any_step_meets_the_load_and_conserves_energy(name, step):
    plant = dcep.load_plant(name).replace({"step": step})
    scores = dcep.simulate(plant, sized(DAYS[:144], plant)).summary
    assert scores["unmet_fraction"] < 1e-3
    assert scores["imbalance_fraction"] < 1e-9


@pytest.mark.parametrize("name", sorted(set(bundled_plants()) - {"paper"}))
def test_load_above_capacity_is_unmet_and_energy_still_closes(name):
    plant = dcep.load_plant(name)
    run = dcep.simulate(plant, sized(DAYS[:72], plant, 3.0))
    assert run.summary["unmet_fraction"] > 0.3
    assert run.summary["imbalance_fraction"] < 1e-9
    assert any("not met" in warning for warning in run.summary["warnings"])


def test_valves_starve_when_the_chillers_are_too_few_and_the_tank_helps():
    plant = dcep.load_plant("campus").replace({"chillers.count": 2})
    run = dcep.simulate(plant, DAYS[:144].with_columns(load_kW=4000, price_per_kWh=0.05))
    # The valves pass their load's flow, and 3% of the flow that the other 2,000 kW of their capacity would take.
    assert run["tank.flow"][0] == pytest.approx(-(1000 + 0.03 * 2000) / (4.186 * 7))
    assert run["secondary_pump.flow"][-1] == pytest.approx(run["chillers.flow"][-1] - run["tank.flow"][-1])
    assert run.summary["unmet_fraction"] > 0.05
    assert run.summary["imbalance_fraction"] < 1e-9


def test_the_economiser_alone_carries_the_load_in_cold_weather():
    plant = dcep.load_plant("economiser")
    cold = dcep.simulate(plant, sized(DAYS, plant).with_columns(wet_bulb_C=-5))
    assert_sound(cold)
    assert not cold["chillers.running"].any()
    assert (cold["decoupler.flow"] < 0).all()
    mild = dcep.simulate(plant, sized(DAYS, plant).with_columns(wet_bulb_C=7))
    assert_sound(mild)
    assert mild["chillers.cooling"].mean() > 0 and mild["exchanger.heat"].mean() > 0
    assert not dcep.simulate(plant, sized(DAYS, plant))["exchanger.hot_flow"].any()


def test_the_plant_file_sets_the_order_and_holds_inputs():
    plant = dcep.load_plant("variable_primary")
    changed = plant.replace({"baseline.order": ["small", "medium"], "baseline.hold": {"tower": {"fan_speed": 0.9}}})
    usual, run = (dcep.simulate(each, DAYS[:6].with_columns(load_kW=500)) for each in (plant, changed))
    assert (usual["large.running"] == 1).all() and not usual["small.running"].any()
    assert (run["small.running"] == 1).all() and not run["large.running"].any()
    assert (run["tower.fan_speed"] == 0.9).all()


def test_faults_in_the_baseline_table_are_all_named():
    plant = dcep.load_plant("paper").replace(
        {"baseline.order": ["chiller"], "baseline.delta": 3, "baseline.hold": {"a": 1}}
    )
    with pytest.raises(dcep.PlantError) as caught:
        dcep.simulate(plant, DAYS)
    assert all(words in str(caught.value) for words in ("'chillers'?", "'delta_t'?", "'a' is not an input"))


def test_the_moving_average_is_the_same_one_price_at_a_time():
    prices, average = np.random.default_rng(0).normal(size=60), MovingAverage(25)
    np.testing.assert_allclose([average(price) for price in prices], moving_average(prices, 25), atol=1e-12)
    assert moving_average(prices, 25)[40] == pytest.approx(prices[16:41].mean())


def chiller(**changes):
    return EIRChiller(capacity=1000, cop=6, **changes)


def plant_with(components, chilled, condensers=("a", "b")):
    """A chilled circuit of two chillers, with the usual condenser circuit."""
    warm = {"cw": Pump(design_flow=115), "tower": CoolingTower(design_flow=115, cells=2)}
    loop = [
        ["cw.outlet", *(f"{name}.condenser_in" for name in condensers)],
        [*(f"{name}.condenser_out" for name in condensers), "tower.inlet"],
        ["tower.outlet", "cw.inlet"],
    ]
    return dcep.Plant(warm | components, [junction.split() for junction in chilled] + loop)


OWN_LAYOUTS = {
    "a pump for each chiller": lambda: plant_with(
        dict.fromkeys("ab", chiller(variable_flow=True))
        | {"pa": Pump(design_flow=48), "pb": Pump(design_flow=48), "coil": Coil(capacity=2000), "by": Bypass()},
        [
            "pa.outlet a.evaporator_in",
            "pb.outlet b.evaporator_in",
            "a.evaporator_out b.evaporator_out coil.inlet by.inlet",
            "coil.outlet by.outlet pa.inlet pb.inlet",
        ],
    ),
    "no bypass and no valves": lambda: plant_with(
        dict.fromkeys("ab", chiller(variable_flow=True))
        | {"pump": Pump(design_flow=96), "x": Coil(capacity=1500, valve=False), "y": Coil(capacity=500, valve=False)},
        [
            "pump.outlet a.evaporator_in b.evaporator_in",
            "a.evaporator_out b.evaporator_out x.inlet y.inlet",
            "x.outlet y.outlet pump.inlet",
        ],
    ),
    "a valve between two coils, and parallel pumps": lambda: plant_with(
        dict.fromkeys("ab", chiller())
        | dict.fromkeys("pq", Pump(design_flow=48))
        | {"x": Coil(capacity=1500, valve=False), "y": Coil(capacity=500, valve=False), "v": Valve(), "by": Bypass()},
        [
            "a.evaporator_out b.evaporator_out by.inlet p.inlet q.inlet",
            "p.outlet q.outlet v.inlet",
            "v.outlet x.inlet",
            "v.branch y.inlet",
            "x.outlet y.outlet by.outlet a.evaporator_in b.evaporator_in",
        ],
    ),
    "a building behind an exchanger": lambda: plant_with(
        dict.fromkeys("ab", chiller(setpoint=6))
        | {"coil": Coil(capacity=2000), "hx": HeatExchanger(design_flow=96), "p": Pump(design_flow=96), "by": Bypass()},
        [
            "a.evaporator_out b.evaporator_out by.inlet p.inlet",
            "p.outlet hx.cold_in",
            "hx.cold_out by.outlet a.evaporator_in b.evaporator_in",
            "hx.hot_out coil.inlet",
            "coil.outlet hx.hot_in",
        ],
    ),
    "a tank as the decoupler": lambda: plant_with(
        dict.fromkeys("ab", chiller())
        | {"coil": Coil(capacity=2000), "tank": StratifiedTank(size=1e5, max_flow=100, controlled=False)},
        [
            "a.evaporator_out b.evaporator_out tank.cold coil.inlet",
            "coil.outlet tank.warm a.evaporator_in b.evaporator_in",
        ],
    ),
    "a tank beside the bypass": lambda: plant_with(
        dict.fromkeys("ab", chiller())
        | {"coil": Coil(capacity=2000), "tank": StratifiedTank(size=5e5, max_flow=25), "by": Bypass()},
        [
            "a.evaporator_out b.evaporator_out tank.cold by.inlet coil.inlet",
            "coil.outlet tank.warm by.outlet a.evaporator_in b.evaporator_in",
        ],
    ),
}


@pytest.mark.parametrize("layout", OWN_LAYOUTS)
def test_layouts_that_are_not_bundled_need_no_code(layout):
    results = dcep.compare(OWN_LAYOUTS[layout](), DAYS, ["baseline", "foresight"])
    for run in results.values():
        assert_sound(run)
    assert results.summary["foresight"]["saving"] > 0


def test_an_economiser_may_share_the_chillers_tower():
    components = {
        "a": chiller(count=2),
        "coil": Coil(capacity=2000),
        "decoupler": Bypass(reversible=True),
        "valve": Valve(),
        "hx": HeatExchanger(design_flow=96),
        "cw": Pump(design_flow=115),
        "winter": Pump(design_flow=96),
        "tower": CoolingTower(design_flow=220, cells=2, setpoint=4),
    }
    junctions = [
        "a.evaporator_out decoupler.inlet coil.inlet",
        "coil.outlet valve.inlet",
        "valve.branch hx.hot_in",
        "valve.outlet hx.hot_out decoupler.outlet a.evaporator_in",
        "tower.outlet cw.inlet winter.inlet",
        "cw.outlet a.condenser_in",
        "winter.outlet hx.cold_in",
        "a.condenser_out hx.cold_out tower.inlet",
    ]
    plant = dcep.Plant(components, [junction.split() for junction in junctions])
    run = dcep.simulate(plant, DAYS.with_columns(wet_bulb_C=np.linspace(20, -15, len(DAYS))))
    assert run.summary["unmet_fraction"] < 1e-3
    assert run["a.running"][:50].all() and not run["a.running"][-50:].any()


def test_an_exchanger_draws_no_more_than_the_chillers_pass():
    plant = plant_with(
        dict.fromkeys("ab", chiller(design_delta_t=8, condenser_flow_ratio=1.9))
        | {"by": Bypass(), "main": Pump(design_flow=100), "hx": HeatExchanger(design_flow=100, effectiveness=0.9)}
        | {"coil": Coil(capacity=2000, design_supply_temp=8, max_return_temp=20, flow_growth=0)},
        [
            "a.evaporator_out b.evaporator_out by.inlet main.inlet",
            "main.outlet hx.cold_in",
            "hx.cold_out by.outlet a.evaporator_in b.evaporator_in",
            "hx.hot_out coil.inlet",
            "coil.outlet hx.hot_in",
        ],
    )
    run = dcep.simulate(plant, DAYS)
    assert_sound(run)
    assert run["hx.hot_flow"].max() > run["main.flow"].max() == pytest.approx(2 * plant.components["a"].rated_flow)


def test_fans_run_for_a_chiller_whose_water_goes_round_the_bypass_into_the_tank():
    plant = OWN_LAYOUTS["a tank beside the bypass"]()
    steady = DAYS[:14].with_columns(load_kW=1.03 * 4.186 * 5 * plant.components["tank"].max_flow)
    run = dcep.simulate(plant, steady.with_columns(price_per_kWh=np.linspace(0.1, 0.2, 14)))
    assert run["tank.flow"][1:].max() < 0 < run["a.running"].min()
    assert run["tower.supply_temp"].max() < 30
