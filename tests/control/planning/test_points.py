"""The table of operating points."""

import numpy as np
import pytest

import dcep
from dcep.components import Coil, Pipe, Pump
from dcep_control.planning.points import sheet, storage
from dcep_control.planning.points.axes import Axis, corners
from dcep_control.planning.points.modes import MOST_MODES, Modes
from dcep_control.planning.points.table import table_of
from small_plants import Machine, plant_of, tank


def options_of(plant, loads, progress=lambda task, done: None, **columns):
    columns = {name: value + np.zeros(len(loads)) for name, value in {"load_kW": loads, **columns}.items()}
    return table_of(plant, columns, {}, 0.1, progress).options(columns, commands=True)


def test_points_are_the_optimum_that_algebra_gives():
    plant, loads = plant_of({"chillers": Machine(mist_kW=30)}), np.array([600.0, 1500, 2400])
    options = options_of(plant, loads)
    assert (options.shortfall[..., 0] < 1).argmax(axis=1).tolist() == [1, 2, 3]
    for row, load in enumerate(loads):
        state, inputs = plant.initial_state(), {"chillers.running": row + 1, "chillers.mist": 0}
        for _ in range(20):
            state, outputs = plant.advance(state, inputs, {"load_kW": load, "wet_bulb_C": 24})
        gain = (0.1 * outputs["chillers.power"]) ** 2 / (4 * 30)
        assert options.power[row, row + 1, 0] == pytest.approx(outputs["power"] - gain, rel=0.005)


def test_the_table_holds_no_point_that_only_looked_steady():
    loads = np.linspace(2000, 4000, 6)
    options = options_of(dcep.load_plant("series_counterflow"), loads, wet_bulb_C=24)
    assert options.shortfall[:, -1].max() < 1
    assert (np.diff(options.power[:, -1, 0]) / np.diff(loads)).min() > 0.15  # kW for each further kW of cooling


def test_a_buildings_share_of_the_load_is_an_axis_where_it_matters():
    near = Coil(capacity=2000, design_supply_temp=6, design_delta_t=7)
    far, base = Coil(capacity=2000, design_supply_temp=6, design_delta_t=3.5), plant_of({"chillers": Machine()})
    connections = [
        ["chillers.outlet", "decoupler.inlet", "pump.inlet"],
        ["pump.outlet", "buildings.inlet", "main.inlet"],
        ["main.outlet", "far.inlet"],
        ["buildings.outlet", "far.outlet", "decoupler.outlet", "chillers.inlet"],
    ]
    changed = {"buildings": near, "far": far, "main": Pipe(), "pump": Pump(design_flow=100, head=500, controlled=False)}
    plant = dcep.Plant({**base.components, **changed}, connections)
    shares = {"far.load_kW": np.array([100.0, 1400]), "buildings.load_kW": np.array([1400.0, 100])}
    options = options_of(plant, np.full(2, 1500.0), **shares)
    assert (options.shortfall[..., 0] < 1).argmax(axis=1).tolist() == [2, 3]  # a low delta-T needs a third's flow
    assert options.power[1, 3, 0] > options.power[0, 3, 0] + 30


def test_points_are_found_once_with_progress_and_a_damaged_file_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("DCEP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("DCEP_COMPILE", "0")
    searches, shown = [], []
    for module in (sheet, storage):
        monkeypatch.setattr(module, "search", lambda *a, real=module.search, **k: searches.append(1) or real(*a, **k))

    def figures(cop=4):
        searches.clear()
        plant = plant_of({"chillers": Machine(cop=cop)})
        return options_of(plant, np.array([1500.0]), lambda task, done: shown.append(done)).figures

    first = figures()
    assert searches and shown == sorted(shown) and (shown[0], shown[-1]) == (0, 1)
    assert np.array_equal(figures(), first) and not searches
    for path in (tmp_path / "cache").glob("*.npz"):
        path.write_bytes(path.read_bytes()[:-9])
    assert np.array_equal(figures(), first) and searches
    assert not np.array_equal(figures(cop=4.1), first)


def test_a_smearing_thermocline_leaves_less_to_use():
    sharp, smeared = (
        table_of(plant_of({"chillers": Machine()}, {"tank": tank(1e6, 80, layers=layers)}), [], {}, 0.1).storages[0]
        for layers in (20, 3)
    )
    assert smeared.size < sharp.size < 1.1 * 1e6 * 4.186 * 7 / 3600
    assert smeared.pace(1, np.array(0.8)) < 0.8 * sharp.pace(1, np.array(0.8))


def test_corners_interpolate_any_plane_exactly():
    axes, random = [Axis("a", 24, 4), Axis("b", 0, 0.5, widening=True)], np.random.default_rng(0)
    columns = {"load_kW": np.ones(50), "a": random.uniform(0, 40, 50), "b": random.uniform(-9, 9, 50)}
    nodes, weights = corners(axes, columns)
    assert weights.min() >= 0
    for place, axis in enumerate(axes):
        assert (weights * axis.value(nodes[..., place])).sum(axis=1) == pytest.approx(columns[axis.column])


def test_many_machines_start_in_order_of_merit_and_stand_in_for_each_other():
    modes = Modes(np.zeros(4), np.full(4, 5.0), lambda: np.array([3, 1, 2, 4]), "abcd")
    assert len(modes) <= 1.5 * MOST_MODES and modes.counts[7].tolist() == [0, 5, 2, 0]
    assert modes.within(np.array([5.0, 1, 5, 5]))[7].tolist() == [1, 1, 5, 0]
