import pickle

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings

from dcep import InputError, Plant, PlantError, load_plant
from dcep import components as parts
from dcep.testing import check, situations
from dcep.testing.strategies import rated_capacity
from dcep_assembly.description.plant_file import bundled_plants
from dcep_assembly.equations.ledger import ledger

PLANTS = {name: load_plant(name) for name in bundled_plants()}
CONSERVING = [name for name in PLANTS if name != "paper"]


def vectors(plant, state, inputs, conditions):
    ordered = [state[name] for name in plant.states], [inputs[name] for name in plant.inputs]
    return *map(np.array, ordered), plant.disturbance_values(conditions)


@pytest.mark.parametrize("step", [60, 600, 3600])
@pytest.mark.parametrize("name", CONSERVING)
def test_mass_and_energy_close(name, step):
    found = check(PLANTS[name].replace({"step": step}), examples=4 if name == "district" else 12, ipopt=step == 60)
    assert max(found.mass_error, found.energy_error) < 1e-9
    assert found.delay_imbalance_kW == 0


def test_the_paper_plant_closes_with_its_delays_as_a_term():
    found = check("paper", examples=30)
    assert found.energy_error < 1e-9
    assert found.delay_imbalance_kW > 1000


@pytest.mark.parametrize("name", PLANTS)
def test_the_ledger_explains_everything_and_the_order_of_the_file_changes_nothing(name):
    plant = PLANTS[name]
    components, connections = plant.components, plant.layout.connections
    backwards = Plant(
        {f"x {name}": components[name] for name in reversed(components)},
        [[f"x {port}" for port in reversed(junction)] for junction in reversed(connections)],
        outlets=plant.layout.settings.outlets,
    )
    assert not plant.warnings

    @settings(max_examples=3 if name == "district" else 6)
    @given(situations(plant))
    def test(situation):
        state, inputs, conditions = situation
        first, *held = vectors(plant, *situation)
        terms = ledger(plant, first, *plant.advance(first, *held))
        assert abs(terms["unexplained"]["plant"]) < 1e-9 * rated_capacity(plant)
        renamed = ({f"x {name}": value for name, value in values.items()} for values in (state, inputs))
        for ours, theirs in zip(plant.advance(*situation), backwards.advance(*renamed, conditions), strict=True):
            theirs = {name.removeprefix("x "): value for name, value in theirs.items()}
            assert theirs == pytest.approx(ours, rel=1e-9, abs=1e-9)

    test()


@pytest.mark.parametrize("name", [name for name in PLANTS if name != "district"])
def test_derivatives_match_finite_differences(name):
    plant, rng, compared = PLANTS[name], np.random.default_rng(0), []
    sizes = np.cumsum([0, len(plant.states), len(plant.inputs), len(plant.disturbances)]).tolist()
    point = ca.MX.sym("point", sizes[-1])
    following, outputs = plant.function()(*ca.vertsplit(point, sizes))
    result = ca.vertcat(following, outputs[list(plant.outputs).index("power")])
    step, jacobian = (ca.Function("f", [point], [value]) for value in (result, ca.jacobian(result, point)))

    @settings(max_examples=8)
    @given(situations(plant))
    def test(situation):
        at = np.concatenate(vectors(plant, *situation))
        assert np.isfinite(jacobian(at).full()).all()  # at zero flows and at limits too
        inside = [0.3 * variable.lower + 0.7 * variable.upper for variable in plant.inputs.values()]
        at[sizes[1] : sizes[2]] = 0.9 * at[sizes[1] : sizes[2]] + 0.1 * np.array(inside)
        at += rng.uniform(0.01, 0.02, len(at))  # off the kinks that round numbers sit on
        direction = rng.normal(size=len(at)) * (1 + np.abs(at))
        difference = (step(at + 1e-7 * direction) - step(at - 1e-7 * direction)).full().ravel() / 2e-7
        compared.append(np.abs(difference).max())
        assert jacobian(at).full() @ direction == pytest.approx(difference, rel=1e-4, abs=1e-3)

    test()
    assert min(compared) > 1


def test_replace_changes_a_parameter_a_component_a_group_or_a_setting():
    campus = PLANTS["campus"]
    changes = {"tank.size": "900 m3", "tower.cells": 3, "supply_main": parts.Pipe(), "step": "5 min"}
    changed = campus.replace(changes)
    assert changed.components["tank"].size == pytest.approx(900_000)
    assert changed.inputs["tower_1.running"].upper == changed.inputs["tower_2.running"].upper == 3
    assert "supply_main.ambient_gain" in campus.outputs.keys() - changed.outputs.keys()
    assert (changed.step, campus.step) == (300, 600)


def test_replace_reports_every_wrong_change():
    with pytest.raises(PlantError) as caught:
        PLANTS["campus"].replace({"tnak.size": 1, "tank.sise": 1, "library.share": 2, "step": 1})
    for words in ("Did you mean 'tank'", "Did you mean 'size'", "library.share: 2 is out", "step: 1 s is out"):
        assert words in str(caught.value)


def test_plants_and_their_errors_can_be_sent_to_other_processes():
    assert list(pickle.loads(pickle.dumps(PLANTS["campus"])).states) == list(PLANTS["campus"].states)
    with pytest.raises(PlantError) as caught:
        PLANTS["campus"].replace({"tower.cells": 0})
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_start_state_is_checked_and_completed():
    paper = PLANTS["paper"]
    assert paper.initial_state({"tank.cold_mass": "800 t"})["tank.warm_mass"] == pytest.approx(145_000)
    for changes in ({"tank.cold_mass": 1}, {"tank.cold": 7}, {"coil.return_temp": float("nan")}):
        with pytest.raises(InputError):
            paper.initial_state(changes)


def test_a_missing_or_nan_value_is_an_error_and_not_a_result():
    paper, conditions = PLANTS["paper"], {"load_kW": 3000, "wet_bulb_C": 25}
    inputs = {name: variable.start for name, variable in paper.inputs.items()}
    with pytest.raises(InputError, match="wet_bulb_C"):
        paper.advance(paper.initial_state(), inputs, conditions | {"wet_bulb_C": float("nan")})
    with pytest.raises(InputError, match=r"chillers\.running"):
        paper.advance(paper.initial_state(), {}, conditions)


def test_coils_take_their_own_column_or_a_share_of_the_rest():
    campus = PLANTS["campus"]

    def loads(**columns):
        values = dict(zip(campus.disturbances, campus.disturbance_values({"wet_bulb_C": 20} | columns), strict=True))
        return [values[f"{name}.load_kW"] for name in ("laboratory", "library", "residence")]

    assert loads(load_kW=1000) == pytest.approx([500, 300, 200])
    assert loads(load_kW=1000, **{"laboratory.load_kW": 0}) == pytest.approx([0, 600, 400])
    for wrong in ({"laboratory.load_kW": 1200}, {"labratory.load_kW": 10}):
        with pytest.raises(InputError):
            loads(load_kW=1000, **wrong)
