import re

import numpy as np
import pytest

from dcep import InputError, load_plant
from dcep.components import CP, EIRChiller
from dcep.testing import rig
from dcep_assembly.description.plant_file import plant_path
from dcep_components.chillers.idf import chiller_names, read_chiller

RIG = rig(EIRChiller(capacity=1000, cop=6), step=60)


@pytest.fixture
def idf(shared):
    return shared / "data/equipment/Chillers.idf"


def run(chiller, supply, condenser, entering):
    """One minute of a running chiller at its design flows."""
    plant = RIG.replace({"EIRChiller": chiller})
    state = {"EIRChiller.supply_temp": supply, "EIRChiller.condenser_temp": condenser}
    state |= {"rig_evaporator_in.temp": entering, "rig_condenser_in.temp": condenser}
    inputs = {"EIRChiller.running": 1, "rig_condenser_in.flow": chiller.rated_condenser_flow}
    return plant.advance(plant.initial_state() | state, inputs, {})


def test_cop_matches_modelica_with_clamping_off(shared, idf):
    text = (shared / "data/equipment/modelica_eir_results.txt").read_text()
    columns = {name: np.array(row.split(","), float) for name, row in re.findall(r"chi\.(\w+)=\[(.*)\]", text)}
    running = np.flatnonzero(columns["COP"] > 0)
    assert len(running) == 49

    def worst_error(clamp):
        chiller, errors = EIRChiller.from_idf(idf, "McQuay WSC 471kW/5.89COP/Vanes", clamp=clamp), []
        for row in running:
            temps = columns["TEvaLvg"][row] - 273.15, columns["TConEnt"][row] - 273.15
            cooling = columns["PLR1"][row] * chiller.full_load_cooling(*temps)
            errors.append(abs(cooling / chiller.power(cooling, *temps) - columns["COP"][row]))
        return max(errors)

    assert worst_error(clamp=False) < 1e-5
    assert worst_error(clamp=True) > 0.05


def test_all_records_run_at_their_reference_point(idf):
    names, beat_carnot = chiller_names(idf), 0
    assert len(names) == 162
    for name in names:
        record = read_chiller(idf, name)
        supply, condenser = record["reference_supply_temp"], record["reference_condenser_temp"]
        size = {} if "capacity" in record else {"capacity": 1000}  # two are autosized
        chiller = EIRChiller.from_idf(idf, name, setpoint=supply, **size)
        full_load = float(chiller.full_load_cooling(supply, condenser))
        assert 0.95 <= round(full_load / chiller.capacity, 2) <= 1.20, name
        load = full_load * min(chiller.max_part_load, 1)
        following, outputs = run(chiller, supply, condenser, supply + load / (CP * chiller.rated_flow))
        assert outputs["EIRChiller.cooling"] == pytest.approx(load), name
        assert following["EIRChiller.supply_temp"] == pytest.approx(supply), name
        # The published curves are up to a fifth from 1 at their own reference point, so they enter the expected COP.
        x, y = np.clip([supply, condenser], record["eir_curve_range"][::2], record["eir_curve_range"][1::2])
        eir = np.dot(record["eir_curve"], [1, x, x * x, y, y * y, x * y])
        loading = np.clip(load / full_load, *record["part_load_curve_range"])
        share = np.polyval(record["part_load_curve"][::-1], loading)
        assert load / outputs["power"] == pytest.approx(record["cop"] * load / full_load / (eir * share), rel=1e-9), (
            name
        )
        beat_carnot += any("Carnot" in message for _, message in chiller.warnings())
    assert beat_carnot == 1


def test_a_plant_file_names_a_record_and_rescales_it(idf, tmp_path):
    record = "McQuay WSC 471kW/5.89COP/Vanes"
    text = (
        plant_path("variable_primary")
        .read_text()
        .replace("cop = 6.3", f"idf = '{idf.absolute()}'\nrecord = '{record}'")
    )
    (tmp_path / "plant.toml").write_text(text)
    large, original = load_plant(tmp_path / "plant.toml").components["large"], EIRChiller.from_idf(idf, record)
    scale = 600 * 3.516853 / original.capacity
    assert large.cop == 5.89
    assert large.rated_flow == pytest.approx(scale * original.rated_flow)
    assert large.rated_condenser_flow == pytest.approx(scale * original.rated_condenser_flow)
    assert large.power(scale * 300, 7, 22) == pytest.approx(scale * original.power(300, 7, 22))


def test_an_autosized_record_asks_for_a_capacity(idf):
    with pytest.raises(InputError, match=r"autosized\. Give its capacity"):
        EIRChiller.from_idf(idf, "DOE-2 Centrifugal/5.50COP")


def test_capacity_and_cop_are_enough():
    chiller = EIRChiller(capacity=1000, cop=6)
    assert chiller.available_cooling(6.67, 29.44) == pytest.approx(1000)
    assert chiller.power(1000, 6.67, 29.44) == pytest.approx(1000 / 6)
    assert chiller.power(800, 6.67, 22) < chiller.power(800, 6.67, 29) < chiller.power(800, 5, 29)
    assert not chiller.warnings()


def test_it_cycles_below_its_minimum_part_load():
    chiller, temps = EIRChiller(capacity=1000, cop=6, min_part_load=0.2, min_unloading=0.3), (6.67, 29.44)
    assert chiller.power(0, *temps) == 0
    assert chiller.power(50, *temps) == pytest.approx(chiller.power(200, *temps) / 4)
    assert chiller.power(200, *temps) == pytest.approx(chiller.power(300, *temps))


@pytest.mark.parametrize(("condenser", "outside"), [(25, 0), (8, 1)])
def test_a_step_says_whether_it_clamped(condenser, outside):
    _, outputs = run(EIRChiller(capacity=1000, cop=6), 7, condenser, 10)
    assert outputs["EIRChiller.outside_curves"] == outside


def test_the_condenser_gets_the_cooling_and_the_motor_heat():
    chiller = EIRChiller(capacity=1000, cop=6, motor_heat_fraction=0.8)
    following, outputs = run(chiller, 7, 28, 11)
    gained = CP * 150 * chiller.rated_condenser_flow * (following["EIRChiller.condenser_temp"] - 28) / 60
    assert gained == pytest.approx(outputs["EIRChiller.cooling"] + 0.8 * outputs["power"])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"part_load_curve": (-0.5, 1.5)}, "part_load_curve: the curves give -"),
        ({"eir_curve": (1, 0, 0, -0.04, 0, 0)}, "eir_curve: the curves give -"),
        ({"eir_curve_output": (2, 1)}, "Swap them"),
        ({"cop": "0.6 kW/ton"}, "ratio of unlike units"),
    ],
)
def test_impossible_performance_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        EIRChiller(**{"capacity": 1000, "cop": 6} | values)
