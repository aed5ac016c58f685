"""Faulty plant files: every fault once, at its line, and nothing that only follows from another."""

import copy
import re
import tomllib

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from dcep import InputError, PlantError, load_plant
from dcep_assembly.description.plant_file import MAX_BYTES

SOUND = """format = 1
step = "10 min"  # 6 °C water
connections = [
  ["pump.outlet", "chiller.evaporator_in"],
  ["chiller.evaporator_out", "bypass.inlet",
   "main.inlet"],
  ["main[i].outlet", "coil[i].inlet"],
  ["coil.outlet", "bypass.outlet", "pump.inlet"],
  ["chiller.condenser_out", "tower.inlet"],
  ["tower.outlet", "lifter.inlet"],
  ["lifter.outlet", "chiller.condenser_in"]
]
[components.chiller]
type = "eir_chiller"
capacity = "1000 kW"
cop = 6
setpoint = "43 °F"
[components.pump]
type = "pump"
design_flow = 48
head = "20 m"
controlled = false
[components.lifter]
like = "pump"
controlled = true
[components.main]
type = "pipe"
copies = 4
[components.coil]
type = "coil"
copies = 4
each.capacity = [200, 300]
[components.bypass]
type = "bypass"
[components.tower]
type = "cooling_tower"
design_flow = 60
cells = 2
"""

# What is replaced, by what, a text on the line that is blamed, and the start and a later part of the one message.
FAULTS = [
    ('"cooling_tower"', '"coolng_tower"', "coolng", "tower.type: unknown type", "Did you mean 'cooling_tower'?"),
    ('type = "pump"', 'type = "pmp"', "pmp", "pump.type: unknown type", "'pump'"),
    ('type = "bypass"', 'typ = "bypass"', "typ =", "bypass.typ: unknown key", "'type'"),
    ('type = "bypass"', "", "s.bypass]", "bypass.type: is missing", "Write one"),
    ('type = "bypass"', "type = 3", "type = 3", "bypass.type: is not text", "Write one"),
    ("cop = 6", "kop = 6", "kop", "chiller.kop: unknown key", "'cop'"),
    ("cop = 6", "", "s.chiller]", "chiller.cop: is missing", "Add"),
    ("controlled = false", "controled = false", "controled", "pump.controled: unknown key", "'controlled'"),
    ("controlled = false", 'controlled = "no"', '"no"', "pump.controlled: 'no' is not true", "without quotes"),
    ('"1000 kW"', '"1000 gpm"', "gpm", "chiller.capacity: 'gpm' cannot be converted", "Give it in kW"),
    ('"20 m"', '"20 kW"', "20 kW", "pump.head: 'kW' cannot", "kPa"),
    ("cells = 2", "cells = 0", "cells", "tower.cells: 0 is out of range", "at least 1"),
    ("cells = 2", "cells = 1.5", "cells", "tower.cells: 1.5 is not a whole", "Round"),
    ("cop = 6", "cop = nan", "cop", "chiller.cop: nan is not a finite", "Give a number"),
    ("design_flow = 60", "design_flow = 1e-320", "1e-320", "tower.design_flow: ", "exponent"),
    ('"43 °F"', "43", "setpoint", "chiller.setpoint: 43 degC is out of range", "at most 30"),
    ('"43 °F"', "12", "setpoint", "chiller.setpoint: 12 is above max_supply_temp", "Lower"),
    ("cop = 6", "cop = 6\npart_load_curve = [\n-1,\n2]", "part_load", "chiller.part_load_curve: the curves", "Refit"),
    ("cop = 6", "idf = 'absent.idf'\nrecord = 'A'", "idf", "chiller.idf: ", "Check the path"),
    ("cop = 6", "record = 'A'", "record", "chiller.record: a chiller from a file needs both", "idf"),
    ('"10 min"', '"10 kg"', "step", "step: 'kg' cannot", "Give it in s"),
    ("step =", "stepp =", "stepp", "stepp: unknown key", "'step'"),
    ("format = 1", 'format = "1"', "format", "format: '1' is not a format", "format = 1"),
    ("format = 1", "format = 2", "format", "format: 2 is newer", "Upgrade"),
    ('like = "pump"', 'like = "pmup"', "pmup", "lifter.like: 'pmup' is not", "'pump'"),
    ('like = "pump"', 'like = "lifter"', "like", "lifter.like: leads back", "Name one"),
    ("[200, 300]", "[200, -300]", "each", "coil.each.capacity: -300 kW is out of range", "above 0"),
    ("[200, 300]", "[200, 300, 400]", "each", "coil.each.capacity: 3 values", "one for each"),
    ("[200, 300]", "200", "each", "coil.each: must hold a list", "as in"),
    ("[200, 300]", "[200]\nshare = 0.3", "share", "coil_1.share: the coils' shares add up to 1.2", "Make them"),
    ('"pipe"\ncopies = 4', '"pipe"\ncopies = "4"', '"4"', "main.copies: '4' is not a count", "whole number"),
    ('"pipe"\ncopies = 4', '"pipe"\ncopies = 3', "main[i]", "main_1.outlet: cannot pair", "as many copies"),
    ('"coil[i].inlet"', '"coil.inlet"', "main[i]", "main_1.outlet: cannot pair", "Mark every port"),
    ('"tower.inlet"', '"tower.inlt"', "inlt", "tower.inlt: 'tower' has no port", "'inlet'"),
    ('"tower.inlet"', '"towr.inlet"', "towr", "towr.inlet: no component", "'tower'"),
    ('"coil[i].inlet"', '"coils[i].inlet"', "coils", "coils.inlet: no component", "'coil'"),
    ('"main.inlet"', '"main.in"', "main.in", "main_1.in: 'main_1' has no port", "'inlet'? (4 copies"),
    ('"bypass.outlet", ', "", "s.bypass]", "bypass: the port 'bypass.outlet' is not connected", "Add it"),
    ('"lifter.inlet"]', '"lifter.inlet", "pump.outlet"]', "lifter.inlet", "pump.outlet: is connected twice", "List"),
    ("controlled = true", "", "s.chiller]", "chiller: nothing sets chiller.condenser_flow, lifter.flow", "pump"),
    ("controlled = false", "", "s.chiller]", "chiller: chiller, pump set the same flow", "controlled = false"),
    ("cop = 6", "cop = 6 kW", "cop", "not valid TOML", "quotes"),
    ("cop = 6", 'idf = "C:\\Users\\a.idf"', "idf", "not valid TOML", "single quotes"),
    ('"1000 kW"', "“1000 kW”", "1000 kW", "not valid TOML", "word processor"),
    ("[components.bypass]\ntype", "[components]\nbypass", "bypass =", "bypass: is not a table", "[components.bypass]"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.toml"


def messages(path, text):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(PlantError) as caught:
        load_plant(path)
    return str(caught.value).split("\n")


def edited(*edits):
    text = SOUND
    for old, new, *_ in edits:
        assert text.count(old) == 1
        text = text.replace(old, new)
    return text


def assert_reported(path, edits):
    text = edited(*edits)
    found = messages(path, text)
    assert len(found) == len(edits), found
    for _, _, marker, start, remedy in edits:
        line = text[: text.index(marker)].count("\n") + 1
        assert any(message.startswith(f"{path}:{line}: {start}") and remedy in message for message in found), found


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault[3])
def test_one_mistake_gives_one_message(path, fault):
    assert_reported(path, [fault])


@pytest.mark.parametrize(
    "starts",
    [
        ["tower.type", "chiller.kop", "pump.head", "stepp", "main_1.in:", "bypass: the port", "coil.each.capacity: -"],
        ["tower.type", "chiller: chiller, pump set", "chiller.capacity", "format: '1'"],
        ["bypass: the port", "chiller: nothing sets", "tower.cells: 0", "chiller.part_load_curve"],
        ["chiller: nothing sets", "chiller: chiller, pump set", "chiller.capacity", "coil_1.share"],
    ],
)
def test_many_mistakes_are_reported_at_once(path, starts):
    edits = [next(fault for fault in FAULTS if fault[3].startswith(start)) for start in starts]
    if "chiller: chiller, pump set" in starts:  # the condenser pump is like that one, so it must say that it follows
        edits = [
            (old, "controlled=false", *rest) if old.endswith("true") else (old, new, *rest) for old, new, *rest in edits
        ]
    assert_reported(path, edits)


def test_a_wrong_key_does_not_hide_a_bad_curve_in_the_same_table(path):
    found = messages(path, edited(("cop = 6", "cop = 6\ncolour = 1\npart_load_curve = [-1, 2]")))
    assert [message.split(": ")[1] for message in found] == ["chiller.colour", "chiller.part_load_curve"]


def test_a_pump_the_wrong_way_round_is_named(path):
    text = SOUND.replace("lifter.inlet", "?").replace("lifter.outlet", "lifter.inlet").replace("?", "lifter.outlet")
    found = messages(path, text)
    assert [re.search(r":(\d+): .*flow (\w+)", message).groups() for message in found] == [
        ("10", "out"),
        ("11", "into"),
    ]


def test_a_loop_without_a_state_is_named(path):
    text = 'format = 1\nconnections = [["a.outlet", "b.inlet"], ["b.outlet", "a.inlet"]]\n'
    text += '[components]\na = {type = "pump", design_flow = 1}\nb = {type = "pipe"}'
    (message,) = messages(path, text)
    assert message.startswith(f"{path}:4: a: the loop through a, b crosses no state")


def test_beating_carnot_is_a_warning_at_its_line(path):
    path.write_text(edited(("cop = 6", "cop = 25")), encoding="utf-8")
    (warning,) = load_plant(path).warnings
    assert re.match(rf"{re.escape(str(path))}:16: chiller\.cop: .* beats Carnot", warning)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_alike_and_keeps_its_lines(path, encoding):
    path.write_text(SOUND, encoding="utf-8")
    expected = load_plant(path).layout.to_dict()
    path.write_text(SOUND, encoding=encoding, newline="\r\n")
    assert load_plant(path).layout.to_dict() == expected
    path.write_text(edited(("cells = 2", "cells = 0")), encoding=encoding, newline="\r\n")
    with pytest.raises(PlantError, match=r":38: tower\.cells"):
        load_plant(path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"pipe"\ncopies = 4', '"pipe"\ncopies = 1_000_000_000_000', ":28: main.copies: .* over the limit of 10,000"),
        ("cells = 2", "[components.t]\ntype='stratified_tank'\nsize=1\nmax_flow=1\nlayers=200\ncopies=9000", "states"),
        ('"main.inlet"', '"main.inlet",' * 30_000, "limit of 100,000 connected ports"),
        ("cells = 2", "a." * 500_000 + "a = 1", ":38: this is too long or too deeply nested"),
        ("cells = 2", "cells = " + "[" * 500_000, ":38: this is too long"),
        ("cells = 2", "cells = 0x" + "f" * 5000, ":38: this is too long"),
        ("cells = 2", "#" * MAX_BYTES, "larger than the limit of 5 MB"),
        ("cells = 2", "\n".join(f"key{number} = 1" for number in range(5000)), r"and at least \d+ more"),
    ],
    ids=["components", "states", "ports", "dotted key", "nesting", "digits", "bytes", "faults"],
)
def test_sizes_past_the_limits_are_refused(path, old, new, words):
    path.write_text(edited((old, new)), encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load_plant(path)


@pytest.mark.parametrize("text", ["", "format = 1", "\0\1\2", "[components]", "connections = 3\n[components.a]", '"""'])
def test_what_is_no_plant_is_refused(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match=r"plant\.toml"):
        load_plant(path)


@pytest.mark.parametrize("name", ["papr", "x" * 5000, ".", "a\0b"])
def test_what_is_no_file_is_refused(name):
    with pytest.raises(InputError, match="neither a file nor a bundled plant"):
        load_plant(name)


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


ODD = [
    0,
    -1,
    1e300,
    1e-9,
    1e14,
    True,
    "",
    "\0",
    "x",
    "pump",
    "coil",
    "valve",
    "a.b",
    "[i]",
    "coil[i].outlet",
    ":",
    "1 m",
]
ODD += [[], [[]], [1, "a"], [{}], {}, {"type": "pump"}, {"type": [1]}, {"capacity": [[]]}, float("inf")]
KEYS = ["like", "each", "copies", "type", "idf", "record", "baseline", "components", "", "a.b", "coil_1", "max_flow"]


@settings(max_examples=100)
@given(st.data())
def test_no_damage_to_a_file_gives_a_traceback(tmp_path_factory, data):
    document, path = tomllib.loads(SOUND), tmp_path_factory.getbasetemp() / "damaged.toml"
    for _ in range(data.draw(st.integers(1, 3))):
        node, key = data.draw(st.sampled_from(list(places(document))))
        action = data.draw(st.sampled_from(["set", "add", "delete"]))
        if action == "delete":
            del node[key]
        else:
            key = data.draw(st.sampled_from(KEYS)) if action == "add" and isinstance(node, dict) else key
            node[key] = copy.deepcopy(data.draw(st.sampled_from(ODD)))
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    try:
        assert load_plant(path).states
    except InputError as error:
        assert all(line.startswith(str(path)) for line in str(error).split("\n"))
