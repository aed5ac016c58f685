from functools import cache
from itertools import combinations
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

import dcep
from dcep.components import Pipe
from dcep.report import schematic
from dcep.report.diagram.folding import CHILLED, CONDENSER, Circuit, Side, Unit, circuits
from dcep.report.diagram.placement import LANE, SLOT, place
from dcep_assembly.description.plant_file import bundled_plants

SVG = "{http://www.w3.org/2000/svg}"
load = cache(dcep.load_plant)


def units(plant):
    """The caption of each symbol, by the components that it stands for."""
    groups = ElementTree.fromstring(schematic(plant)).findall(f"{SVG}g")
    return [(group[0].text.split(", "), [text.text for text in group.iter(f"{SVG}text")]) for group in groups]


def assert_faithful(band):
    """Pipes lead from each symbol to just those that the water reaches next, and pass through no other."""
    drawn = nx.DiGraph()
    for run in band.runs:
        assert run.start[1] == run.end[1]
        on_it = [
            side
            for side, (x, y) in band.symbols.items()
            if y == run.start[1] and min(run.start[0], run.end[0]) < x < max(run.start[0], run.end[0])
        ]
        at_x = {x: side for side, (x, _) in band.symbols.items()}
        start, end = (at_x.get(x, x) for x in (run.start[0], run.end[0]))
        nx.add_path(drawn, [start, *sorted(on_it, key=lambda side: abs(band.symbols[side][0] - run.start[0])), end])

    def next_symbols(node):
        return set().union(*({found} if isinstance(found, Side) else next_symbols(found) for found in drawn[node]))

    graph = band.circuit.graph
    for side in band.circuit.sides:
        assert next_symbols(side) == {following for junction in graph[side] for following in graph[junction]}
    for one, other in combinations(band.runs, 2):
        (left, right), (other_left, other_right) = (sorted((run.start[0], run.end[0])) for run in (one, other))
        assert one.start[1] != other.start[1] or right <= other_left or other_right <= left


@pytest.mark.parametrize("name", bundled_plants())
def test_a_bundled_plant_shows_each_component_once_on_one_screen_with_no_crossing(name):
    plant = load(name)
    assert sorted(member for members, _ in units(plant) for member in members) == sorted(plant.components)
    text = schematic(plant)
    assert float(ElementTree.fromstring(text).get("width")) < 1200
    assert CHILLED in text and "crossing" not in text and "…" not in text
    assert (CONDENSER in text) == any("tower" in member for member in plant.components)
    bands, joined = place(circuits(plant))
    for band in bands:
        assert_faithful(band)
    points = [point for band in bands for side, point in band.symbols.items() if side not in joined]
    assert all(abs(a[0] - b[0]) >= SLOT or abs(a[1] - b[1]) >= LANE for a, b in combinations(points, 2))


def test_the_district_is_folded():
    captions = {caption[0]: " ".join(caption[1:]).split() for _, caption in units(load("district"))}
    assert captions["building"] == ["50", "×", "600–2,500", "kW"]
    assert captions["hall"] == ["20", "×", "3,500", "kW"]


def test_copies_in_series_are_not_drawn_as_parallel(tmp_path):
    text = bundled_plants()["variable_primary"].read_text()
    text = text.replace(
        '"buildings.outlet", ',
        '"buildings.outlet", "main_1.inlet"],\n["main_1.outlet", "main_2.inlet"],\n["main_2.outlet", ',
    )
    (tmp_path / "plant.toml").write_text(f'{text}\n[components.main]\ntype = "pipe"\ncopies = 2\n')
    drawn = [members for members, _ in units(dcep.load_plant(tmp_path / "plant.toml"))]
    assert ["main_1"] in drawn and ["main_2"] in drawn


@pytest.mark.parametrize("seed", range(20))
def test_a_tangled_circuit_is_drawn_faithfully(seed):
    random, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    count = int(random.integers(1, 8))
    ring = [(number, (number + 1) % count) for number in range(count)]
    for number, (start, end) in enumerate(ring + random.integers(count, size=(seed % 7, 2)).tolist()):
        side = Side(Unit(str(number), {str(number): Pipe()}, False), ("inlet", "outlet"), False)
        graph.add_edges_from([(start, side), (side, end)])
    (band,), _ = place([Circuit(CHILLED, graph)])
    assert_faithful(band)


def test_a_name_stays_text_in_a_well_formed_file():
    layout, name = load("paper").layout, '<script>&"\x01'
    root = ElementTree.fromstring(schematic(dcep.Plant(layout.components, layout.connections, name=name)))
    assert root[0].text == 'Schematic of <script>&"\N{REPLACEMENT CHARACTER}'
