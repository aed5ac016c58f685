"""Pipes and buildings from CSV files."""

import attrs
import pytest

import dcep

PLANT = """format = 1
connections = [["plant return", "vessel.inlet"], ["vessel.outlet", "pump.inlet"], ["pump.outlet", "plant supply"]]

[components.main]
type = "pipe"
csv = "mains.csv"
paired = true
minor_loss = 2

[components.building]
type = "coil"
csv = "buildings.csv"
pressure_drop = 60

[components.pump]
type = "centrifugal_pump"
flows = [80]
heads = [300]

[components.vessel]
type = "expansion_vessel"
pressure = 250
"""
MAINS = """name,from,to,length (m),diameter (mm),outlet_height,closed
high,plant,square,1420,250,4.5,no
mill,square,mill,310.5,150,,no
back,plant,mill,650,200,,yes
"""
BUILDINGS = "name,node,capacity,pressure_drop (bar)\nhall,square,900,0.7\nschool,mill,100 ton,\n"


@pytest.fixture
def load(tmp_path):
    def load(mains=MAINS, buildings=BUILDINGS, plant=PLANT, encoding="utf-8"):
        for name, text in (("mains.csv", mains), ("buildings.csv", buildings), ("town.toml", plant)):
            (tmp_path / name).write_bytes(text.encode(encoding))
        return dcep.load_plant(tmp_path / "town.toml")

    return load


def test_rows_become_components_between_nodes(load):
    plant = load()
    out, back, school = (plant.components[name] for name in ("high_supply", "high_return", "school"))
    assert (out.length, out.diameter, out.minor_loss) == pytest.approx((1420, 0.25, 2))
    assert (out.outlet_height, back.inlet_height, back.outlet_height) == (4.5, 4.5, None)
    assert (school.capacity, school.pressure_drop) == pytest.approx((351.685, 60), rel=1e-5)
    assert plant.components["hall"].pressure_drop == pytest.approx(70)
    assert {"high_supply.outlet", "mill_supply.inlet", "hall.inlet"} in map(set, plant.layout.connections)
    outputs = plant.advance(plant.initial_state(), {"pump.speed": 1}, {"load_kW": 1000})[1]
    assert (outputs["high_return.flow"], outputs["back_supply.flow"]) == pytest.approx((1000 / 5 / 4.186, 0))


def test_the_table_is_a_group_like_any_copies(load):
    plant = load(plant=PLANT.replace("pressure_drop = 60", "each.pressure_drop = [30, 40]"))
    assert [plant.components[name].pressure_drop for name in ("hall", "school")] == [30, 40]
    assert plant.replace({"main.roughness": "1 mm"}).components["mill_return"].roughness == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("mains", "encoding"),
    [
        (MAINS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (MAINS.replace(",", "\t"), "utf-16"),
        ("Survey of the mains\n\n" + MAINS.replace(",", " , ") + ",,,,,,\n", "cp1252"),
        (MAINS.replace("length (m),diameter (mm),outlet_height", "Length_m,diameter_mm,Outlet height"), "utf-8"),
        (MAINS.replace(" (m)", "").replace(" (mm)", "").replace("closed\n", "closed\n,,,m,[mm],m,\n"), "utf-8"),
        (MAINS.replace("(mm)", "（mm）").replace("1420", '"1.42 km"'), "utf-8"),
    ],
)
def test_files_as_people_save_them(load, mains, encoding):
    expected = load().components
    for name, part in load(mains, encoding=encoding).components.items():
        if isinstance(part, dcep.components.Pipe):
            assert attrs.asdict(part) == pytest.approx(attrs.asdict(expected[name]))
    assert load(mains, encoding=encoding).components.keys() == expected.keys()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("length (m)", "lenght (m)", "mains.csv:1: the column 'lenght (m)' is not a key. Did you mean 'length'?"),
        (" (mm)", "", "main.diameter: mains.csv:2: "),
        ("310.5", "n/a", "main.length: mains.csv:3: 'n/a' is not a number"),
        ("1420", '"1,420"', "the comma is ambiguous"),
        ("1420", "1,420", "mains.csv:2: a cell is under no header"),
        (
            "mill,square",
            "mill,sqaure",
            "mains.csv:3: nothing else is at the node 'sqaure supply'. If it is not 'square",
        ),
        (
            "back,plant,mill",
            "b,Plant,mill,9,90\nback,Plant,mill",
            "'Plant supply' and 'plant supply' differ too little",
        ),
        ("mill,square", "high,square", "mains.csv:3: two rows are named 'high_supply'"),
        ("mill,square", "mill,mill", "mains.csv:3: the row needs two different nodes"),
        ("from,to", "a,b", "no header has the columns `from` and `to`"),
        ("200,,yes", "200,,maybe", "main.closed: mains.csv:4: "),
        ("150,,no\nback,plant,mill,650,200,", "150,7,no\nback,plant,mill,650,200,8", "at 8 m, which mill_"),
    ],
)
def test_a_fault_names_its_line(load, old, new, words):
    with pytest.raises(dcep.PlantError) as caught:
        load(MAINS.replace(old, new))
    assert words in str(caught.value)


def test_a_point_that_may_mark_thousands_is_refused(load):
    with pytest.raises(dcep.PlantError, match="may be thousands or decimals"):
        load("from;to;length;diameter (mm)\nplant;square;1.420;250\nsquare;mill;310;150\n")


def test_other_columns_can_be_skipped(load):
    plant = PLANT.replace("paired = true", 'paired = true\nskip_columns = ["Laid in"]')
    assert not load(MAINS.replace("closed", "Laid in"), plant=plant).components["back_supply"].closed


def test_a_missing_file_a_wrong_node_and_too_many_rows_are_faults(load):
    for change, words in (
        ({"plant": PLANT.replace("mains.csv", "gone.csv")}, "cannot be read"),
        ({"plant": PLANT.replace("plant supply", "plant suply")}, "Did you mean 'plant supply'"),
        ({"mains": "from,to\n" + "a,b\n" * 10_001}, "10,001 rows"),
    ):
        with pytest.raises(dcep.PlantError, match=words):
            load(**change)
