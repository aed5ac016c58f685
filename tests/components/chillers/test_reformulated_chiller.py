import re

import numpy as np
import pytest

from dcep import InputError, load_plant
from dcep.components import EIRChiller, ReformulatedChiller
from dcep_assembly.description.plant_file import plant_path
from dcep_components.chillers.idf import chiller_names

# Made up, in the shape of a whole building's model: other objects around an autosized chiller.
BUILDING = """Version, 25.2; Zone, Core; Branch, Plant, , Chiller:Electric:ReformulatedEIR, Chiller 1, a, b;
Chiller:Electric:ReformulatedEIR, Chiller 1, AUTOSIZE, 5.5, 6.67, 35, AUTOSIZE, AUTOSIZE, Cap, Eir,
  LeavingCondenserWaterTemperature, Plr, 0.1, 1, 1, 0.1, a, b, c, d, 1, 2, ConstantFlow, 0, , , 1;
Curve:Biquadratic, Cap, 1, 0, 0, 0, 0, 0, 4, 10, 20, 40;
Curve:Biquadratic, Eir, 0.3, 0, 0, 0.02, 0, 0, 4, 10, 20, 40;
Curve:Bicubic, Plr, 0.2, 0, 0, 0.8, 0, 0, 0, 0, 0, 0, 20, 40, 0.1, 1;
Curve:ChillerPartLoadWithLift, Lift, 0, 0.1, 0, 0.9, 0, 0, 0, 0, 0, 0, 0, 2, 0, 2, 0.1, 1, 0, 1;
"""
SIZES = {"capacity": 1100, "design_delta_t": 6, "condenser_flow_ratio": 1.3}


def building(folder, old="", new=""):
    (folder / "building.idf").write_text(BUILDING.replace(old, new))
    return folder / "building.idf"


def test_all_records_load_and_never_beat_carnot(shared):
    path = shared / "data/equipment/Chillers.idf"
    names = chiller_names(path, ReformulatedChiller.idf_kind)
    assert len(names) == 161
    for name in names:
        chiller = ReformulatedChiller.from_idf(path, name)
        cooling = 0.2 * chiller.capacity
        assert chiller.power(cooling, 7, 35) >= cooling * 28 / 280.15 * (1 - 1e-12), name


def test_cop_matches_modelica(shared):
    text = (shared / "reference/modelica/reformulated_eir_results.txt").read_text()
    logged = {name: np.array(row.split(","), float) for name, row in re.findall(r"chi\.(\w+)=\[(.*)\]", text)}
    chiller = ReformulatedChiller.from_idf(
        shared / "data/equipment/Chillers.idf", "McQuay WSC 471kW/5.89COP/Vanes", clamp=False
    )
    rows = np.flatnonzero((logged["COP"] > 0) & (logged["PLR1"] <= chiller.max_part_load))
    assert len(rows) >= 44
    for row in rows:
        temps = logged["TEvaLvg"][row] - 273.15, logged["TConLvg"][row] - 273.15
        cooling = logged["PLR1"][row] * chiller.full_load_cooling(*temps)
        assert cooling / chiller.power(cooling, *temps) == pytest.approx(logged["COP"][row], rel=1e-4)


@pytest.mark.parametrize("form", ["LeavingCondenserWaterTemperature,", ",", ""])  # older versions lack the field
def test_a_building_model_serves_with_its_sizes_given_by_keys(tmp_path, form):
    chiller = ReformulatedChiller.from_idf(
        building(tmp_path, "LeavingCondenserWaterTemperature,", form), "chiller 1", **SIZES
    )
    assert chiller.power(550, 7, 30) == pytest.approx(1100 / 5.5 * 0.9 * 0.6)
    assert not chiller.warnings()


def test_a_misspelt_form_is_not_taken_for_an_older_version(tmp_path):
    with pytest.raises(InputError, match="Curve Type is 'Leaving'"):
        ReformulatedChiller.from_idf(building(tmp_path, "CondenserWaterTemperature", ""), "Chiller 1", **SIZES)


def test_the_lift_form(tmp_path):
    chiller = ReformulatedChiller.from_idf(
        building(tmp_path, "LeavingCondenserWaterTemperature, Plr", "Lift, Lift"), "Chiller 1", **SIZES
    )
    share = 0.1 * 22 / 28.33 + 0.9 * 0.5 + 2 * 1.33 / 28.33 * 0.5**3
    assert chiller.power(550, 8, 30) == pytest.approx(1100 / 5.5 * 0.9 * share)


def test_what_is_autosized_or_not_modelled_is_named(tmp_path):
    path = building(tmp_path, "ConstantFlow, 0, , , 1", "LeavingSetpointModulated, autosize, e, f, 1.2")
    with pytest.raises(InputError, match="Give its capacity"):
        ReformulatedChiller.from_idf(path, "Chiller 1")
    ((_, warning),) = ReformulatedChiller.from_idf(path, "Chiller 1", capacity=900).warnings()
    for words in (
        "Flow Mode = Leaving",
        "Heat Recovery Water Flow Rate = autosize",
        "Sizing Factor = 1.2",
        "design_delta_t",
        "condenser_flow_ratio",
    ):
        assert words in warning
    assert "Flow Mode" not in ReformulatedChiller.from_idf(path, "Chiller 1", variable_flow=True, **SIZES).unmodelled
    with pytest.raises(InputError, match="reformulated_chiller"):
        EIRChiller.from_idf(path, "Chiller 1", capacity=900)


def test_a_plant_file_names_the_record(tmp_path):
    building(tmp_path)
    keys = 'type = "reformulated_chiller"\nidf = "building.idf"\nrecord = "Chiller 1"'
    (tmp_path / "plant.toml").write_text(plant_path("campus").read_text().replace('type = "eir_chiller"', keys))
    plant = load_plant(tmp_path / "plant.toml")
    assert plant.components["chillers"].power(750, 7, 30) == pytest.approx(1500 / 6.1 * 0.9 * 0.6)
    assert not plant.warnings


@pytest.mark.parametrize("key", ["part_load_curve", "part_load_curve_range"])
def test_a_curve_of_no_known_form_is_refused(key):
    with pytest.raises(InputError, match=f"{key}: has"):
        ReformulatedChiller(capacity=1000, cop=6, **{key: [0.1] * (7 if key == "part_load_curve" else 3)})
