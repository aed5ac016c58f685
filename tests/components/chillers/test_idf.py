import math

import pytest

from dcep_components.base.errors import InputError
from dcep_components.chillers.idf import chiller_names, read_chiller

IDF = """! A made-up machine; this comment has, of all things; separators.
Version, 24.1;
Chiller:Electric:EIR,
  ElectricEIRChiller Kälte 500,  !- Name
  5.0D5, 6.5, 7, 30, 0.02, 0.025,
  Cap, Eir, Plr,
  0.15, 1.05, 1.0, 0.25,
  a, b, c, d, WaterCooled, , 0.95, 3, ConstantFlow, 0;
CHILLER:ELECTRIC:EIR,Bare,AutoSize,5,,,autosize,,CAP,eir,Line;
Chiller:Electric:ReformulatedEIR, ReformEIRChiller Kälte 500, 5e5;
Chiller:Electric:ReformulatedEIR, ReformEIRChiller Other, 5e5;
Curve:Biquadratic, Cap, 1, 2, 3, 4, 5, 6, 4, 10, 15, 32; curve:biquadratic, Eir, 6,5,4,3,2,1, 5,9,16,31, 0.2;
Curve:Cubic, Plr, 0.1, 0.2, 0.3, 0.4, 0.1, 1.1, , 1.2, Dimensionless, Dimensionless;
Curve:Linear, Line, 0, 1, 0, 1;
"""
EXPECTED = {
    "capacity": 500,
    "cop": 6.5,
    "reference_supply_temp": 7,
    "reference_condenser_temp": 30,
    "design_flow": 20,
    "condenser_flow": 25,
    "min_part_load": 0.15,
    "max_part_load": 1.05,
    "min_unloading": 0.25,
    "motor_heat_fraction": 0.95,
    "min_supply_temp": 3,
    "capacity_curve": (1, 2, 3, 4, 5, 6),
    "capacity_curve_range": (4, 10, 15, 32),
    "eir_curve": (6, 5, 4, 3, 2, 1),
    "eir_curve_range": (5, 9, 16, 31),
    "eir_curve_output": (0.2, math.inf),
    "part_load_curve": (0.1, 0.2, 0.3, 0.4),
    "part_load_curve_range": (0.1, 1.1),
    "part_load_curve_output": (-math.inf, 1.2),
}


def write(folder, text=IDF, encoding="utf-8", newline="\n"):
    path = folder / "plant.idf"
    path.write_text(text, encoding=encoding, newline=newline)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_reads_every_field_however_the_file_was_saved(tmp_path, encoding, newline):
    path = write(tmp_path, IDF, encoding, newline)
    assert chiller_names(path) == ["ElectricEIRChiller Kälte 500", "Bare"]
    assert read_chiller(path, "KÄLTE  500") == read_chiller(path, "electriceirchiller Kälte 500") == EXPECTED


def test_blank_fields_take_defaults_and_autosized_ones_are_left_out(tmp_path):
    values = read_chiller(write(tmp_path), "ElectricEIRChiller bare")
    assert not {"capacity", "design_flow", "condenser_flow", "part_load_curve_output"} & set(values)
    assert (values["reference_supply_temp"], values["reference_condenser_temp"]) == (6.67, 29.4)
    assert (values["min_part_load"], values["max_part_load"], values["min_unloading"]) == (0.1, 1, 0.2)
    assert (values["motor_heat_fraction"], values["min_supply_temp"], values["part_load_curve"]) == (1, 2, (0, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("WaterCooled", "AirCooled", "line 3: .*air_cooled_chiller"),
        ("WaterCooled", "EvaporativelyCooled", "line 3: .*'EvaporativelyCooled' is not supported"),
        ("6.5", "nan", "line 3: .*Reference COP is 'nan'"),
        ("6.5", "", "Reference COP is blank"),
        ("Curve:Cubic", "Table:Lookup", "line 13: Table:Lookup 'Plr'.*not supported"),
        ("Cap, Eir, Plr", "Cap, Gone, Plr", "'Gone' is not in the file"),
        ("4, 10, 15", "10, 4, 15", "line 12: .*above its maximum"),
        ("Linear, Line", "Linear, Plr", "line 14: .*same name .*line 13"),
        ("0, 1, 0, 1;", "0, 1", "line 14: .*ends inside"),
        ("Version, 24.1;", "##include other.idf", "line 2: the macro"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"plant\.idf.*{message}"):
        read_chiller(write(tmp_path, IDF.replace(old, new)), "Kälte 500")


def test_wrong_names_and_files(tmp_path):
    path = write(tmp_path)
    with pytest.raises(InputError, match="Did you mean 'ElectricEIRChiller Kälte 500'"):
        read_chiller(path, "Kalte 50")
    with pytest.raises(InputError, match=r"line 11: Chiller:Electric:ReformulatedEIR .*reformulated_chiller"):
        read_chiller(path, "Other")
    with pytest.raises(InputError, match="cannot be read"):
        chiller_names(tmp_path / "absent.idf")
    with path.open("r+b") as file:
        file.truncate(100_000_001)
    with pytest.raises(InputError, match="limit of 100 MB"):
        chiller_names(path)


def test_an_edited_file_is_read_again(tmp_path):
    assert read_chiller(write(tmp_path), "Kälte 500")["cop"] == 6.5
    assert read_chiller(write(tmp_path, IDF.replace("6.5", "6.25")), "Kälte 500")["cop"] == 6.25


def test_the_whole_data_set_loads(shared):
    path = shared / "data/equipment/Chillers.idf"
    names = chiller_names(path)
    assert len(set(names)) == 162
    for name in names:
        values = read_chiller(path, name.removeprefix("ElectricEIRChiller "))
        x, y = values["reference_supply_temp"], values["reference_condenser_temp"]
        terms = (1, x, x * x, y, y * y, x * y)
        assert 0.94 < sum(c * term for c, term in zip(values["capacity_curve"], terms, strict=True)) < 1.21, name
        assert f"{values['cop']:.2f}COP" in name
