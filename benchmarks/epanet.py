"""EPANET as a peer: seeded random districts, and any such plant solved by EPANET 2.2, which `wntr` carries."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import dcep
from dcep.components import CentrifugalPump, Coil, ExpansionVessel, Pipe

KPA_PER_M = 9.80665
VISCOSITY = 1.1e-5 * 0.3048**2 * 1000  # Pa s: EPANET's default
_STATUS, _FLOW, _PRESSURE = 4, 8, 11  # the toolkit's codes
Links = dict[str, tuple[Any, Any, Any]]  # by name: a component, and the nodes at its inlet and its outlet


def joined(links: Links, **settings: Any) -> dcep.Plant:
    """The plant of components between named nodes."""
    nodes: dict[Any, list[str]] = {}
    for name, (_, inlet, outlet) in links.items():
        nodes.setdefault(inlet, []).append(f"{name}.inlet")
        nodes.setdefault(outlet, []).append(f"{name}.outlet")
    return dcep.Plant({name: link[0] for name, link in links.items()}, list(nodes.values()), **settings)


def pump(shutoff: float, most_flow: float, **keys: Any) -> CentrifugalPump:
    """A pump whose head, in kPa, falls as the square of its flow: a curve that both programs follow exactly."""
    shares = np.array([0, 0.5, 0.9])
    return CentrifugalPump(flows=tuple(most_flow * shares), heads=tuple(shutoff * (1 - shares**2)), **keys)


def district(seed: int, buildings: int, loops: int, plants: int = 1, **control: Any) -> Links:
    """Supply and return mains on hilly ground: a random tree, and `loops` more pairs of pipes, some of them closed."""
    rng = np.random.default_rng(seed)
    heights, flows = rng.uniform(0, 25, buildings + 1), rng.uniform(4, 25, buildings + 1)
    routes = [(int(rng.integers(node // 2, node)), node) for node in range(1, buildings + 1)]
    carried = flows.copy()
    for parent, node in reversed(routes):
        carried[parent] += carried[node]
    routes += [tuple(rng.choice(buildings + 1, 2, replace=False).tolist()) for _ in range(loops)]
    links: Links = {"vessel": (ExpansionVessel(pressure=600), "R0", "suction")}
    for number, (near, far) in enumerate(routes):
        for side in "SR":
            tail, head = (near, far) if rng.random() < 0.7 else (far, near)
            pipe = Pipe(
                length=rng.uniform(30, 290),
                diameter=math.sqrt(min(carried[near], carried[far]) / rng.uniform(500, 1600)),
                roughness=10 ** rng.uniform(-5, -3),
                minor_loss=rng.uniform(0, 8),
                viscosity=VISCOSITY,
                inlet_height=heights[tail],
                outlet_height=heights[head],
                closed=number >= buildings and bool(rng.random() < 0.2),
            )
            links[f"pipe_{side}{number}"] = pipe, f"{side}{tail}", f"{side}{head}"
    for node in range(1, buildings + 1):
        coil = Coil(design_flow=flows[node], pressure_drop=rng.uniform(40, 120), valve=bool(node % 4))
        links[f"building_{node}"] = coil, f"S{node}", f"R{node}"
    links["pump"] = pump(rng.uniform(300, 500), 2 * carried[0], **control), "suction", "S0"
    for number in range(1, plants):
        node = rng.integers(buildings + 1)
        links[f"pump_{number}"] = pump(rng.uniform(150, 400), carried[0] / 2), f"R{node}", f"S{node}"
    return links


def input_file(links: Links, speeds: Mapping[str, float], wanted: Mapping[str, float]) -> str:
    """A coil is a check valve with its loss, after a valve that limits its flow if it is among `wanted`, in L/s."""
    sections: dict[str, list[str]] = {name: [] for name in ("RESERVOIRS", "PIPES", "PUMPS", "VALVES", "CURVES")}
    heights: dict[str, float] = {}
    for part, inlet, outlet in links.values():
        if isinstance(part, Pipe):
            heights |= {inlet: part.inlet_height or 0, outlet: part.outlet_height or 0}
    for name, (part, inlet, outlet) in links.items():
        if isinstance(part, Pipe):
            size = f"{part.length} {1e3 * part.diameter} {1e3 * part.roughness} {part.minor_loss}"
            sections["PIPES"].append(f"{name} {inlet} {outlet} {size} {'CLOSED' if part.closed else 'OPEN'}")
        elif isinstance(part, Coil):
            if name in wanted:
                sections["VALVES"].append(f"{name}_valve {inlet} {name} 1000 FCV {wanted[name]} 0")
                heights[name], inlet = 0, name
            loss = 2 * part.pressure_drop / (part.rated_flow / 1000 / (math.pi / 4 * 0.2**2)) ** 2
            sections["PIPES"].append(f"{name} {inlet} {outlet} 0.001 200 0.001 {loss} CV")
        elif isinstance(part, CentrifugalPump):
            sections["PUMPS"].append(f"{name} {inlet} {outlet} HEAD {name} SPEED {speeds[name]}")
            sections["CURVES"] += [f"{name} {q} {h / KPA_PER_M}" for q, h in zip(part.flows, part.heads, strict=True)]
        else:
            heights[outlet] = heights[inlet]
            sections["RESERVOIRS"].append(f"vessel {heights[inlet] + part.pressure / KPA_PER_M}")
            sections["PIPES"] += [f"{name} {inlet} {outlet} 1 2000 0.001 0", f"riser vessel {inlet} 1 100 0.001 0"]
    sections = {"JUNCTIONS": [f"{node} {height}" for node, height in heights.items()], **sections}
    sections["OPTIONS"] = ["UNITS LPS", "HEADLOSS D-W", "ACCURACY 0.00001", "TRIALS 400"]
    return "".join(f"[{name}]\n" + "".join(f"{row}\n" for row in rows) for name, rows in sections.items()) + "[END]\n"


@contextmanager
def opened(text: str) -> Iterator[Any]:
    """EPANET's toolkit, ready for `solve`."""
    from wntr.epanet.toolkit import ENepanet

    with TemporaryDirectory() as folder:
        Path(folder, "case.inp").write_text(text)
        toolkit = ENepanet()
        toolkit.ENopen(*(str(Path(folder, f"case.{kind}")) for kind in ("inp", "rpt", "bin")))
        toolkit.ENopenH()
        try:
            yield toolkit
        finally:
            toolkit.ENcloseH()
            toolkit.ENclose()


def solve(toolkit: Any) -> None:
    """One steady state, from EPANET's own first guess."""
    toolkit.ENinitH(10)
    toolkit.ENrunH()
    if toolkit.errcode in (1, 2):
        raise RuntimeError("EPANET did not converge")


def results(toolkit: Any, links: Links) -> tuple[dict[str, float], dict[str, float]]:
    """(kg/s in each link, gauge kPa at each node)."""
    nodes = {node for _, *ends in links.values() for node in ends}
    return (
        {name: toolkit.ENgetlinkvalue(toolkit.ENgetlinkindex(name), _FLOW) for name in links},
        {node: KPA_PER_M * toolkit.ENgetnodevalue(toolkit.ENgetnodeindex(node), _PRESSURE) for node in nodes},
    )


def step(plant: dcep.Plant, links: Links, seed: int) -> tuple[list[Any], dict[str, float], list[str], str]:
    """(the step's vectors, outputs, violated limits, the same case for EPANET) at random loads and speeds."""
    rng = np.random.default_rng(seed)
    coils = {name: part for name, part in plant.components.items() if isinstance(part, Coil)}
    flows = {name: coil.rated_flow * rng.uniform(0.05, 1.2) for name, coil in coils.items()}
    loads = {f"{name}.load_kW": flow * 4.186 * coils[name].design_delta_t for name, flow in flows.items()}
    inputs = {name: rng.uniform(item.lower, item.upper) for name, item in plant.inputs.items()}
    situation = plant.initial_state(), inputs, loads | {"load_kW": sum(loads.values())}
    outputs = plant.advance(*situation)[1] | inputs
    speeds = {name.removesuffix(".speed"): value for name, value in outputs.items() if name.endswith(".speed")}
    wanted = {name: flow for name, flow in flows.items() if coils[name].valve}
    vectors = [[*situation[0].values()], [*inputs.values()], plant.disturbance_values(situation[2])]
    return vectors, outputs, plant.violated(*situation), input_file(links, speeds, wanted)


def differences(outputs: Mapping[str, float], links: Links, text: str) -> tuple[float, float]:
    """The largest from EPANET's: in flow, over the pumps' total, and in pressure, over the most head of a pump."""
    pumps = [name for name, (part, *_) in links.items() if isinstance(part, CentrifugalPump)]
    with opened(text) as toolkit:
        solve(toolkit)
        flows, pressures = results(toolkit, links)
        # EPANET can settle with water going backwards through a pump that is only just dead-headed.
        for name in [name for name in pumps if flows[name] < -1e-3]:
            toolkit.ENsetlinkvalue(toolkit.ENgetlinkindex(name), _STATUS, 0)
            solve(toolkit)
            flows, pressures = results(toolkit, links)
    ends = [
        outputs[f"{name}.{port}_pressure"] - pressures[node]
        for name, (part, *nodes) in links.items()
        for port, node in zip(("inlet", "outlet"), nodes, strict=True)
        if isinstance(part, Pipe)
    ]
    return (
        max(abs(outputs[f"{name}.flow"] - flow) for name, flow in flows.items()) / sum(flows[name] for name in pumps),
        max(map(abs, ends)) / max(outputs[f"{name}.head"] for name in pumps),
    )
