"""dcep against EnergyPlus 25.2's results, and its advice against a chiller that it did not plan with."""

import attrs
import casadi as ca
import pandas as pd
import pytest

import dcep
from dcep.components import Chiller, ReformulatedChiller
from dcep_components.chillers.chiller import installed_capacity

# "ReformEIRChiller York YT 1758kW/6.28COP/Vanes", from the data set Chillers.idf of EnergyPlus.
YORK = {
    "reference_condenser_temp": 34.6,
    "capacity_curve": (0.5062633, -9.373882e-3, -2.822764e-3, 4.202164e-2, -1.092132e-3, 2.074549e-3),
    "eir_curve": (0.5699849, -9.813327e-3, 4.223116e-4, 4.842283e-3, 4.078201e-4, -7.615896e-4),
    "part_load_curve": (0.2911331, -4.317969e-3, 1.448369e-5, 0.6226793, 0.07992053, 3.393326e-3, 0, 0.0191954, 0, 0),
    "capacity_curve_range": (4.44, 8.89, 20.46, 39.72),
    "eir_curve_range": (4.44, 8.89, 20.46, 39.72),
    "part_load_curve_range": (20.33, 34.6, 0.2, 1.06),
    "min_part_load": 0.2,
    "min_unloading": 0.2,
    "max_part_load": 1.06,
}
POWERS = ["chiller_kW", "chilled_pump_kW", "condenser_pump_kW", "fan_kW"]


@pytest.fixture(scope="module")
def cases(shared):
    return shared / "reference" / "energyplus"


@pytest.fixture(scope="module")
def plant(cases):
    return dcep.load_plant(cases / "a_eir.toml")


def week(path, month, **equal):
    hours = pd.read_csv(path, parse_dates=["time"])
    for column, value in equal.items():
        hours = hours[hours[column] == value]
    return hours[hours.time.dt.month == month]


def held(hours):
    """EnergyPlus holds each hour's inputs for its six steps."""
    rows = hours.loc[hours.index.repeat(6)].reset_index(drop=True)
    rows = rows.assign(time=pd.date_range(rows.time[0], periods=len(rows), freq="10min"), price_per_kWh=0.1)
    return rows, dcep.Scenario.from_frame(rows[["time", "load_kW", "wet_bulb_C", "price_per_kWh"]])


@pytest.mark.parametrize("month", [3, 7])
def test_the_whole_plant_and_its_fan(cases, plant, month):
    rows, scenario = held(week(cases / "a_eir.csv", month))
    run = dcep.simulate(plant, scenario, "baseline")
    assert run["power"].sum() == pytest.approx(rows[POWERS].sum(axis=None), rel=0.01)
    assert run["tower.power"].sum() == pytest.approx(rows.fan_kW.sum(), rel=0.15)
    assert (run.summary["unmet_fraction"], run.summary["limit_violations"]) == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize("case", ["a_eir.csv", "b_reformulated.csv"])
@pytest.mark.parametrize("band", [(0.2, 0.35), (0.35, 0.5), (0.5, 0.65), (0.65, 0.8), (0.8, 1)])
def test_the_tower_at_the_same_air_flow(cases, plant, case, band):
    hours = pd.read_csv(cases / case)
    hours = hours[hours.air_flow_ratio.between(*band, inclusive="right") & (hours.running == hours.running.shift())]
    point = (ca.DM(hours[key]) for key in ("condenser_pump_kg_s", "tower_in_C", "wet_bulb_C", "air_flow_ratio"))
    assert len(hours) > 5
    assert float(ca.sum1(plant.components["tower"].capacity(*point, 1))) == pytest.approx(
        hours.rejected_kW.sum(), rel=0.1
    )


@pytest.mark.parametrize("month", [3, 7])
@pytest.mark.parametrize("share", [1, 0.6])
def test_the_reformulated_chiller_at_both_condenser_flows(cases, plant, month, share):
    # EnergyPlus varies this chiller's evaporator flow, so its pump's heat is taken from its results, as load.
    hours = week(cases / "b_reformulated.csv", month, condenser_flow_share=share)
    rows, scenario = held(hours.assign(load_kW=hours.cooling_kW))

    class AsEnergyPlus(dcep.Controller):
        def decide(self, observation):
            row = rows.iloc[observation.index]
            machines = {"chillers.running": row.running, "condenser_pump.flow": row.condenser_pump_kg_s}
            return machines | {"tower.running": 1, "tower.fan_speed": row.air_flow_ratio}

    chillers = ReformulatedChiller.from_idf(
        cases / "Chillers.idf", "York YT 1758kW/6.28COP/Vanes", count=2, setpoint=6.67
    )
    run = dcep.simulate(plant.replace({"chillers": chillers, "chilled_pump.head": 0}), scenario, AsEnergyPlus())
    assert run["chillers.power"].sum() == pytest.approx(rows.chiller_kW.sum(), rel=0.01)
    point = (ca.DM(rows[key]) for key in ("supply_C", "condenser_in_C", "condenser_flow_share"))
    each = chillers.steady_power(ca.DM(rows.cooling_kW / rows.running), *point).full().ravel()
    assert each == pytest.approx((rows.chiller_kW / rows.running).to_numpy(), rel=2e-3)


@pytest.mark.parametrize("name", ["campus", "variable_primary"])
def test_mpcs_commands_save_energy_on_real_chillers(name):
    model = dcep.load_plant(name)
    shared_keys = attrs.fields_dict(Chiller).keys() | {"cop"}
    real = model.replace(
        {
            key: ReformulatedChiller(**{field: getattr(unit, field) for field in shared_keys}, **YORK)
            for key, unit in model.components.items()
            if isinstance(unit, Chiller)
        }
    )
    # At one price, the settled cost is the energy, with what is left in the tank and what is unmet counted.
    days = dcep.synthetic_scenario(4, peak_kW=0.7 * installed_capacity(model.components)).with_columns(
        price_per_kWh=0.1
    )
    train, scenario = days[:288], days[288:]
    commands = dcep.simulate(model, scenario, "mpc", train=train).inputs

    class Replayed(dcep.Controller):
        def decide(self, observation):
            return dict(zip(model.inputs, commands[observation.index], strict=True))

    scores = dcep.compare(real, scenario, ["baseline", Replayed()]).summary
    assert scores["Replayed"]["saving"] > 0
    assert scores["Replayed"]["unmet_fraction"] < 1e-3
