"""The report's section on a network: the pressure on the way to the worst building, and who was starved."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from dcep.report.page import figure, label, paragraph, subheading, table
from dcep_assembly.description.faults import owner
from dcep_assembly.equations.hydraulics.links import Link
from dcep_control.running.run import Run

_MOST_LISTED = 50


def network(runs: Mapping[str, Run], palette: Mapping[str, str]) -> str:
    """Nothing for a plant with no buildings on a circuit with pressures."""
    plant = next(iter(runs.values())).plant
    buildings = {
        owner(link.name): (link, circuit)
        for circuit in plant.system.hydraulics.circuits
        for link in circuit
        if f"{owner(link.name)}.starved" in plant.outputs
    }
    if not buildings:
        return ""
    return _profiles(runs, buildings, palette) + _starved_hours(runs, list(buildings), palette)


def worst_moment(run: Run, buildings: list[str]) -> tuple[str, int]:
    """The step with the most flow, among the starved ones if any are, and the building then worst served."""
    across = np.array([run[f"{name}.differential_pressure"] for name in buildings])
    starved = np.array([run[f"{name}.starved"] > 0 for name in buildings])
    flow = sum(run[f"{name}.flow"] for name in buildings)
    step = int(np.argmax(flow + starved.any(axis=0) * (1 + np.max(flow))))
    return buildings[np.lexsort((across[:, step], ~starved[:, step]))[0]], step


def pressure_path(run: Run, building: Link, circuit: list[Link], step: int) -> list[list[tuple[float, float, str]]]:
    """(m from the plant, kPa, pipe) along the supply and along the return, by the way that carries most water."""
    mains = [link for link in circuit if link.water.pressure.is_main]
    flows = {link: float(run[link.name][step]) for link in mains}
    paths = []
    for junction, sign in ((building.tail, -1), (building.head, 1)):
        ways = nx.DiGraph()  # from the building towards the plant
        for link in sorted(mains, key=lambda link: abs(flows[link])):
            ends = (link.tail, link.head) if sign * flows[link] >= 0 else (link.head, link.tail)
            ways.add_edge(*ends, link=link)
        route = [junction]
        while onward := [n for n in (ways.successors(route[-1]) if route[-1] in ways else ()) if n not in route]:
            route.append(max(onward, key=lambda node: abs(flows[ways[route[-1]][node]["link"]])))
        points, distance = [], 0.0
        for near, far in pairwise(reversed(route)):
            name = owner((link := ways[far][near]["link"]).name)
            length = float(getattr(run.plant.components[name], "length", 0.0))
            for end, place in ((near, distance), (far, distance + length)):
                port = "inlet" if end == link.tail else "outlet"
                points.append((place, float(run[f"{name}.{port}_pressure"][step]), name))
            distance += length
        paths.append(points)
    return paths


def _profiles(
    runs: Mapping[str, Run], buildings: Mapping[str, tuple[Link, list[Link]]], palette: Mapping[str, str]
) -> str:
    traces: list[dict[str, Any]] = []
    for name, run in runs.items():
        building, step = worst_moment(run, list(buildings))
        supply, back = pressure_path(run, *buildings[building], step)
        if points := [*supply, *reversed(back)]:
            distance, pressure, pipes = zip(*points, strict=True)
            time = str(run.scenario.clock[step])[:16].replace("T", " ")
            traces.append(
                {
                    "type": "scatter",
                    "mode": "lines+markers",
                    "name": label(f"{name}: {building}, {time}"),
                    "run": list(runs).index(name),
                    "line": {"color": palette[name]},
                    "x": distance,
                    "y": np.round(pressure, 1).tolist(),
                    "text": list(map(label, pipes)),
                }
            )
    if not traces:
        return ""
    axes = {"xaxis": {"title": {"text": "metres of pipe from the plant"}}, "yaxis": {"title": {"text": "kPa, gauge"}}}
    caption = (
        "Out along the supply (upper line) and back along the return, heights included. Each controller is shown at "
        "its greatest flow, for the building with the least pressure across it. If it starved any building, only "
        "starved steps and buildings count."
    )
    chart = figure({"data": traces, "layout": axes | {"showlegend": True}})
    return subheading("Pressure on the way to the worst building") + paragraph(caption, "note") + chart


def _starved_hours(runs: Mapping[str, Run], buildings: list[str], palette: Mapping[str, str]) -> str:
    hours = {
        building: [float(run[f"{building}.starved"].sum()) * run.scenario.step / 3600 for run in runs.values()]
        for building in buildings
    }
    heading = subheading("Hours for which each building was starved")
    starved = sorted((name for name in hours if any(hours[name])), key=lambda name: -max(hours[name]))
    if not starved:
        return heading + paragraph(f"None of the {len(buildings):,} buildings was starved at any time.")
    rows = [
        ["building", *runs],
        *([name, *(f"{value:,.1f}" for value in hours[name])] for name in starved[:_MOST_LISTED]),
    ]
    more = f" {len(starved) - _MOST_LISTED:,} more were starved for less long." if starved[_MOST_LISTED:] else ""
    note = f"A starved building's valve is fully open, and gets less water than its load asks for.{more}"
    if never := len(buildings) - len(starved):
        note += f" The other {never:,} never were."
    return heading + table(rows, swatches=palette) + paragraph(note, "note")
