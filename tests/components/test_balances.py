"""Each bundled component on a rig, under Hypothesis."""

import pytest

from dcep import components as parts
from dcep.testing import check, rig
from dcep_components.catalogue import BUNDLED

EXAMPLES = {
    "fixed-flow chiller": parts.EIRChiller(capacity=1000, cop=6, count=3, motor_heat_fraction=0.9),
    "variable-flow chiller": parts.EIRChiller(capacity=700, cop=5, variable_flow=True, settable_setpoint=True),
    "reformulated chiller": parts.ReformulatedChiller(capacity=1000, cop=6, count=2),
    "air-cooled chiller": parts.AirCooledChiller(capacity=800, cop=3, count=2, fan_power=15, motor_heat_fraction=0.9),
    "chiller bank": parts.ChillerBank(capacity=1046.5, count=7),
    "coil with its valve": parts.Coil(capacity=1000),
    "coil without": parts.Coil(design_flow=50, valve=False),
    "tower": parts.CoolingTower(design_flow=100, cells=3, setpoint=2),
    "curve tower": parts.CurveTower(),
    "pump": parts.Pump(design_flow=50),
    "following pump": parts.Pump(design_flow=50, controlled=False),
    "curve pump": parts.CurvePump(max_flow=100, a1=3, a3=0.2),
    "stratified tank": parts.StratifiedTank(size=5e5, max_flow=50, ua=2),
    "tiny tank": parts.StratifiedTank(size=100, max_flow=50, layers=3, ua=2, controlled=False),
    "two tanks": parts.TwoTank(size=1e5, max_flow=50),
    "ice store": parts.IceStore(capacity=5000, settable_setpoint=True),
    "tiny ice store": parts.IceStore(capacity=2, design_flow=50, hourly_loss=0.1),
    "heating load": parts.HeatingLoad(capacity=500, supply_temp=30, return_temp=20),
    "glycol pump": parts.Pump(design_flow=50, fluid="40% propylene glycol"),
    "exchanger": parts.HeatExchanger(design_flow=50, cold_flow_ratio=1.3, effectiveness=0.99),
    "pipe": parts.Pipe(ua=30, reversible=True),
    "buried pipe": parts.Pipe(ua=3, buried=True, ambient_temp=45),
    "main": parts.Pipe(length=900, diameter=0.3, ua=3, outlet_height=20),
    "short pipe": parts.Pipe(length=0.5, diameter=0.2, cells=2),
    "pump on its curve": parts.CentrifugalPump(flows=[50], heads=[200], count=2),
    "pump on its curve, at a flow": parts.CentrifugalPump(flows=[50], heads=[200], count=2, control="flow"),
    "vessel": parts.ExpansionVessel(pressure=200),
    "valve with a loss": parts.Valve(pressure_drop=30, design_flow=50),
    "decoupler": parts.Bypass(reversible=True),
    "valve": parts.Valve(),
    "volume": parts.Volume(design_flow=40),
    "tiny volume": parts.Volume(design_flow=40, size=5),
}


def test_every_bundled_type_has_an_example():
    assert {type(component) for component in EXAMPLES.values()} == set(BUNDLED.values())


@pytest.mark.parametrize("step", [60, 600, 3600])
@pytest.mark.parametrize("name", EXAMPLES)
def test_mass_and_energy_close(name, step):
    found = check(rig(EXAMPLES[name], step=step), examples=12, ipopt=step == 60)
    assert found.steps >= 10
    assert max(found.mass_error, found.energy_error) < 1e-9
    assert found.delay_imbalance_kW == 0


@pytest.mark.parametrize("name", ["chiller bank", "coil without", "curve tower"])
def test_delays_close_once_their_imbalance_is_counted(name):
    component = EXAMPLES[name]
    found = check(rig(component, outlets="delay"), examples=15)
    assert found.energy_error < 1e-9
    assert found.delay_imbalance_kW > 100


def test_a_vessel_of_a_given_size_holds_its_water_among_delays():
    plant = rig(parts.Volume(design_flow=10, size=1e6), outlets="delay")
    state = plant.initial_state({"rig_inlet.temp": 22})
    following, _ = plant.advance(state, {"rig_inlet.flow": 10}, {})
    assert following["Volume.temp"] == pytest.approx(12 + 10 * 6000 / 1e6, abs=1e-3)
