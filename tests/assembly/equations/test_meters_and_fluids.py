"""Signals, purchases, repeated draws and glycol."""

import itertools

import attrs
import numpy as np
import pytest

import dcep
from dcep import components as parts
from dcep.checking.description import describe
from dcep.testing import ConformanceError, check, rig
from dcep_components.base.fluids import fluid_named

GLYCOL = "30% ethylene glycol"


@attrs.frozen
class Part(dcep.Component):
    physics: object

    def declare(self, model):
        self.physics(model, model.passage("inlet", "outlet", design_flow=50))


@attrs.frozen
class Absorber(parts.Chiller):
    def power(self, cooling, supply_temp, condenser_temp):
        return 0.01 * self.capacity

    def declare_fuel(self, model, running, cooling, supply_temp, condenser_temp):
        gas = running * cooling / 1.2
        model.buys("gas", gas, price=0.05)
        model.gains("gas", gas)
        return gas


def step(plant, conditions=None, flow=20):
    return plant.advance(plant.initial_state(), {"rig_inlet.flow": flow}, conditions or {})[1]


def loop(*components, **settings):
    """A ring of components, named a, b, c and so on."""
    names = "abcdef"[: len(components)]
    junctions = [[f"{one}.outlet", f"{other}.inlet"] for one, other in itertools.pairwise(names + "a")]
    return dcep.Plant(dict(zip(names, components, strict=True)), junctions, **settings)


@pytest.mark.parametrize("shares", [*itertools.product((0, 0.5, 1), repeat=2), (0, 1, 0), (1, 1, 0.5)])
def test_draws_add_up_and_each_warms_the_water_by_its_own_share(shares):
    def physics(model, water):
        for number, share in enumerate(shares):
            model.draws(10**number * water.flow, to_water=share)
        water.heated_by(sum(10**number * share for number, share in enumerate(shares)) * water.flow, state="temp")

    plant = rig(Part(physics))
    assert step(plant)["power"] == step(plant)["Part.power"] == pytest.approx(20 * int("1" * len(shares)))
    assert check(plant, examples=3, ipopt=False).energy_error < 1e-9


@pytest.mark.parametrize("column", ["sun_W_per_m2", "load_kW", "price_per_kWh"])
def test_a_signal_is_its_column_or_its_default(column):
    plant = rig(Part(lambda model, water: model.output("seen", "1", model.signal(column, 3))))
    assert (step(plant)["Part.seen"], step(plant, {column: 8})["Part.seen"]) == pytest.approx((3, 8))


@pytest.mark.parametrize(
    ("physics", "words"),
    [
        (lambda model, water: model.signal("sun", None), "finite number as its default"),
        (lambda model, water: model.signal("sun", 1) + model.signal("sun", 2), "two defaults"),
        (lambda model, water: model.buys("electricity", 1, price=1), "model.draws"),
    ],
)
def test_a_faulty_signal_or_purchase_is_refused(physics, words):
    with pytest.raises(dcep.InputError, match=words):
        rig(Part(physics))


def test_purchases_are_summed_at_their_columns_prices():
    def physics(model, water):
        model.buys("steam", 100, price=0.02)
        model.buys("water", 3, price=2, unit="m3")

    plant = rig(Part(physics))
    assert step(plant)["other_cost"] == pytest.approx(2 + 6)
    assert step(plant, {"water_price_per_m3": 5})["other_cost"] == pytest.approx(2 + 15)
    assert plant.outputs["Part.water_bought"].unit == "m3/h"
    assert "other_cost" not in rig(parts.Pipe()).outputs


def test_an_absorbers_gas_is_billed_and_reaches_the_tower():
    plant = dcep.load_plant("economiser").replace({"chillers": Absorber(capacity=1200, count=3)})
    day = dcep.synthetic_scenario(0.25)
    run = dcep.simulate(plant, day.with_columns(gas_price_per_kWh=np.full(len(day), 0.07)), "baseline")
    gas, bought = run["chillers.cooling"].sum() / 6 / 1.2, run.summary["purchases"]
    assert gas > 1000
    assert bought["gas"] == pytest.approx({"kWh": gas, "cost": 0.07 * gas})
    assert run.summary["bill"] == pytest.approx(run["power"] @ run["price_per_kWh"] / 6 + 0.07 * gas)
    assert run.ledger["gas"]["chillers"] == pytest.approx(gas)
    assert abs(run.ledger["unexplained"]["plant"]) < 1e-9 * gas


def test_glycols_match_their_source():
    # NREL's SecondaryCoolantProps, at -5 degC.
    for name, values in {
        "25% ethylene glycol": (3.751, 1038, -11),
        "30 % Propylene_glycol": (3.789, 1033, -12.8),
    }.items():
        fluid = fluid_named(name)
        assert (fluid.cp, fluid.density, fluid.freezing_point) == pytest.approx(values, rel=0.005)


@pytest.mark.parametrize("name", ["glycol", "", "5% ethylene glycol", "0.3% ethylene glycol", "90% propylene glycol"])
def test_an_unknown_fluid_is_refused(name):
    with pytest.raises(dcep.InputError, match=r"Pump\.fluid: .*(Write|Give)"):
        parts.Pump(design_flow=10, fluid=name)


def test_one_pump_fills_its_circuit_and_no_other():
    passages = dcep.load_plant("ice").system.network.passages
    assert (passages["chillers.flow"].cp, passages["chillers.condenser_flow"].cp) == (3.658, parts.CP)
    with pytest.raises(dcep.PlantError, match="Give one fluid"):
        dcep.load_plant("ice").replace({"primary_pump.fluid": "water"})


def test_glycol_warms_more_and_pumps_less_for_its_mass():
    def heater(model, water):
        water.heated_by(100, state="temp", start=0)

    found = []
    for fluid in ("water", GLYCOL):
        plant = loop(parts.Pump(design_flow=50, motor_efficiency=0, fluid=fluid), Part(heater))
        state, outputs = plant.advance(plant.initial_state(), {"a.flow": 50}, {})
        found.append(np.array([state["b.temp"], outputs["power"]]))
    assert found[1] / found[0] == pytest.approx([4.186 / 3.658, 1000 / 1045])


@pytest.mark.parametrize(
    ("fluid", "temp", "freezes"), [("water", 1, False), ("water", -1, True), (GLYCOL, -14, False), (GLYCOL, -15, True)]
)
def test_a_fluid_below_its_freezing_point_is_a_violated_limit(fluid, temp, freezes):
    plant = loop(parts.Pump(design_flow=50, head=0, fluid=fluid), parts.Volume(design_flow=50))
    violated = plant.violated(plant.initial_state({"b.temp": temp}), {"a.flow": 50}, {})
    assert ("b.flow_freezes" in violated, bool(violated)) == (freezes, freezes)


@pytest.mark.parametrize(
    "component",
    [
        parts.Coil(capacity=1000),
        parts.CoolingTower(design_flow=100),
        parts.Pipe(ua=30, reversible=True),
        parts.StratifiedTank(size=5e5, max_flow=50, layers=3, ua=2),
        parts.TwoTank(size=1e5, max_flow=50),
        parts.Volume(design_flow=40, size=5),
    ],
    ids=lambda component: type(component).__name__,
)
def test_bundled_parts_close_on_glycol(component):
    assert check(rig(component, fluid=GLYCOL), examples=10, ipopt=False).energy_error < 1e-9


def test_an_exchanger_closes_between_glycol_and_water_and_can_freeze_the_water():
    components = {
        "exchanger": parts.HeatExchanger(design_flow=50, start_temp=2),
        "water": parts.Pump(design_flow=50),
        "brine": parts.Pump(design_flow=50, fluid=GLYCOL),
    }
    junctions = [["water.outlet", "exchanger.hot_in"], ["exchanger.hot_out", "water.inlet"]]
    junctions += [["brine.outlet", "exchanger.cold_in"], ["exchanger.cold_out", "brine.inlet"]]
    plant = dcep.Plant(components, junctions)
    assert check(plant, examples=10).energy_error < 1e-9
    state = plant.initial_state({"exchanger.cold_temp": -10})
    violated = plant.violated(state, {"water.flow": 50, "brine.flow": 50}, {})
    assert "exchanger.hot_flow_freezes" in violated
    assert "exchanger.cold_flow_freezes" not in violated


@attrs.frozen
class WrittenForWater(dcep.Component):
    def declare(self, model):
        water = model.passage("inlet", "outlet")
        water.leaves_at(water.inlet_temp + 1)
        model.gains("heat", parts.CP * water.flow)


def test_a_part_written_against_cp_works_on_water_and_is_found_out_on_glycol():
    assert check(WrittenForWater(), examples=5).energy_error < 1e-9
    assert not rig(WrittenForWater()).warnings
    plant = rig(WrittenForWater(), fluid=GLYCOL)
    assert "seems to use CP" in plant.warnings[0]
    with pytest.raises(ConformanceError, match="WrittenForWater leaks"):
        check(plant, examples=5)


def test_an_ice_store_on_water_gets_a_warning():
    assert "water would freeze first" in dcep.load_plant("ice").replace({"loop_pump.fluid": "water"}).warnings[0]


def test_a_check_describes_fluids_air_and_further_columns():
    ice, air, heat = (describe(dcep.load_plant(name)) for name in ("ice", "air_cooled", "heat_recovery"))
    assert ice["Chillers"][0][2] == "each cools 50 kg/s by 7.11 K"
    assert [row[1].endswith(f"on {GLYCOL}") for row in ice["Circuits"]] == [True, False]
    assert air["Chillers"][0][3] == "cooled by air"
    assert heat["Further columns that it reads"] == [
        ("heating_kW", "or else 500"),
        ("gas_price_per_kWh", "or else 0.03"),
    ]
