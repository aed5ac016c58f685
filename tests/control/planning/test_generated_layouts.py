"""On layouts drawn from a seed, the planner meets any load that the baseline meets, and costs no more."""

import os

import numpy as np
import pytest

import dcep
from dcep import components as parts
from dcep.components import CP

SEEDS = range(int(os.environ.get("DCEP_LAYOUTS", "3")))  # each takes a quarter of a minute the first time
RISE = 7


def generated(seed):
    """Unlike banks of chillers in parallel, some air-cooled, and up to two tanks. Returns the capacity too."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    components, capacity, wet = {}, 0, 0
    junctions = {key: [] for key in ("feed", "supply", "return", "cool", "hot")}

    def place(name, component, *ports):
        components[name] = component
        for port, junction in ports:
            junctions.setdefault(junction, []).append(f"{name}.{port}")

    for bank in range(pick(1, 2, 2)):
        size, count = pick(500, 900, 1500), pick(1, 2, 3)
        shared = {"capacity": size, "count": count, "design_delta_t": RISE, "setpoint": 6}
        ports = [("evaporator_in", "feed"), ("evaporator_out", "supply")]
        capacity += size * count
        if bank and pick(True, False):
            place(f"bank_{bank}", parts.AirCooledChiller(cop=3, fan_power=0.02 * size, **shared), *ports)
        else:
            chiller = parts.EIRChiller(cop=pick(4.5, 5.5, 6.5), settable_setpoint=pick(True, False), **shared)
            place(f"bank_{bank}", chiller, *ports, ("condenser_in", "cool"), ("condenser_out", "hot"))
            wet += size * count
    flow, condenser_flow = capacity / (CP * RISE), 1.2 * wet / (CP * 5)
    for number in range(pick(0, 1, 1, 2)):
        most = pick(0.15, 0.4) * flow
        size = most * 3600 * pick(2, 8)
        tank = pick(parts.StratifiedTank, parts.TwoTank)(size=size, max_flow=most, cold_temp=6, warm_temp=13)
        place(f"tank_{number}", tank, ("cold", "supply"), ("warm", "return"))
    coil = parts.Coil(capacity=capacity, design_supply_temp=6, design_delta_t=RISE, leak=pick(0, 0.05))
    tower = parts.CoolingTower(design_flow=condenser_flow, cells=pick(1, 2, 4))
    for name, component, start, end in [
        ("primary", parts.Pump(design_flow=flow, controlled=False), "return", "feed"),
        ("decoupler", parts.Bypass(reversible=pick(True, False)), "supply", "return"),
        ("secondary", parts.Pump(design_flow=flow, controlled=False), "supply", "mains"),
        ("buildings", coil, "mains", "return"),
        ("tower", tower, "hot", "basin"),
        ("condenser_pump", parts.Pump(design_flow=condenser_flow), "basin", "cool"),
    ]:
        place(name, component, ("inlet", start), ("outlet", end))
    step = pick(900, 1800, 3600)
    return dcep.Plant(components, list(junctions.values()), step=step, residence_time=step / 2), capacity


@pytest.mark.parametrize("seed", SEEDS)
def test_the_planner_does_all_that_the_baseline_does(seed):
    plant, capacity = generated(seed)
    days = dcep.synthetic_scenario(8, seed, peak_kW=(0.85, 0.6, 0.25)[seed % 3] * capacity, step=plant.step)
    split = len(days) * 7 // 8
    baseline, own = dcep.compare(plant, days[split:], "baseline,mpc", train=days[:split]).summary.values()
    assert own["unmet_fraction"] <= baseline["unmet_fraction"] + 1e-6
    assert own["limit_violations"] <= baseline["limit_violations"] and own["repaired_commands"] == 0
    assert own["settled_cost"] <= 1.01 * baseline["settled_cost"]
