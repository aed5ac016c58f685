"""Plants that Hypothesis arranges in series and in parallel."""

import itertools

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcep import Plant
from dcep import components as parts
from dcep.testing import situations
from dcep.testing.audit import Audit


def arrangements(leaves, most):
    """A leaf, or ("series" | "parallel", arrangements)."""
    return st.recursive(
        leaves,
        lambda inner: st.tuples(st.sampled_from(["parallel", "series"]), st.lists(inner, min_size=2, max_size=3)),
        max_leaves=most,
    )


SIZES = st.sampled_from([400, 900, 1500])
CHILLERS = st.builds(
    parts.EIRChiller,
    capacity=SIZES,
    cop=st.sampled_from([4.5, 6]),
    count=st.integers(1, 2),
    variable_flow=st.just(True),
    settable_setpoint=st.booleans(),
    isolated_condenser=st.booleans(),
) | st.builds(parts.ChillerBank, capacity=SIZES, variable_flow=st.just(True))
AIR_COOLED = st.builds(
    parts.AirCooledChiller, capacity=SIZES, cop=st.just(3), fan_power=st.just(10), variable_flow=st.just(True)
)
ICE = st.builds(
    parts.IceStore, capacity=st.sampled_from([20, 9000]), design_flow=st.just(200), settable_setpoint=st.booleans()
)
HEATING = st.just(parts.HeatingLoad(capacity=2000, load=500, supply_temp=34, return_temp=28))
FLUIDS = st.sampled_from(["water", "30% ethylene glycol", "25% propylene glycol"])
TOWERS = st.builds(parts.CoolingTower, design_flow=st.sampled_from([60, 150]), cells=st.integers(1, 3))
COILS = st.builds(parts.Coil, capacity=SIZES, valve=st.just(False))
PASSIVE = st.sampled_from(
    [parts.Pipe(ua=4), parts.Volume(design_flow=200), parts.Volume(design_flow=200, size=20), parts.Pipe()]
)
TANKS = st.lists(
    st.sampled_from(
        [
            parts.StratifiedTank(size=300_000, max_flow=30, layers=4, ua=1),
            parts.StratifiedTank(size=50, max_flow=30, layers=2),
            parts.TwoTank(size=200_000, max_flow=20),
        ]
    ),
    max_size=2,
)


class Builder:
    def __init__(self):
        self.components, self.junctions, self._numbers = {}, {}, itertools.count()

    def place(self, arrangement, start, end, ports=("inlet", "outlet")):
        """Lays an arrangement between two junctions. Returns the names of its components."""
        if isinstance(arrangement, tuple):
            kind, members = arrangement
            stops = [start, *(next(self._numbers) for _ in members[1:]), end]
            spans = itertools.pairwise(stops) if kind == "series" else itertools.repeat((start, end))
            return kind, [self.place(member, *span, ports) for member, span in zip(members, spans, strict=False)]
        name = arrangement if isinstance(arrangement, str) else f"part_{len(self.components)}"
        self.components.setdefault(name, arrangement)
        for junction, port in zip((start, end), ports, strict=True):
            self.junctions.setdefault(junction, []).append(f"{name}.{port}")
        return name


def mirrored(arrangement):
    if isinstance(arrangement, str):
        return arrangement
    return arrangement[0], [mirrored(member) for member in reversed(arrangement[1])]


@st.composite
def layouts(draw):
    """Primary and secondary loops around a decoupler and any stores, and a condenser loop in counterflow."""
    plan, pump = Builder(), parts.Pump(design_flow=160)
    evaporator = "evaporator_in", "evaporator_out"
    plan.place(parts.Pump(design_flow=160, fluid=draw(FLUIDS)), "return", "primary")
    chillers = plan.place(draw(arrangements(CHILLERS, 4)), "primary", "chilled", evaporator)
    if draw(st.booleans()):
        plan.place(draw(AIR_COOLED), "primary", "chilled", evaporator)
    plan.place(draw(arrangements(ICE, 2) | st.just(parts.Pipe())), "chilled", "supply")
    plan.place(parts.Bypass(reversible=draw(st.booleans())), "supply", "return")
    for tank in draw(TANKS):
        plan.place(tank, "supply", "return", ("cold", "warm"))
    plan.place(("series", [pump, draw(PASSIVE)]), "supply", "mains")
    if draw(st.booleans()):
        plan.place(parts.Valve(), "mains", "coils")
        plan.junctions["return"].append(f"part_{len(plan.components) - 1}.branch")
        plan.place(parts.Volume(design_flow=200), "coils", "buildings")
        # The branch closes a loop with the decoupler, which must cross a state.
        plan.components[plan.junctions["mains"][0].partition(".")[0]] = parts.Volume(design_flow=200)
    else:
        plan.place(draw(PASSIVE), "mains", "buildings")
    plan.place(draw(arrangements(COILS, 3)), "buildings", "return")
    plan.place(mirrored(chillers), "cool", "hot", ("condenser_in", "condenser_out"))
    plan.place(("series", [draw(arrangements(TOWERS | HEATING, 3)), pump]), "hot", "cool")
    return plan.components, list(plan.junctions.values()), draw(st.sampled_from([300, 60, 3600]))


@st.composite
def layouts_with_pressures(draw):
    """Machines that share by resistance, and a pump on its curve that feeds buildings through arranged mains."""
    plan, drops = Builder(), st.sampled_from([30, 90])
    chillers = st.builds(attrs.evolve, CHILLERS, pressure_drop=drops, condenser_pressure_drop=drops)
    mains = st.builds(
        parts.Pipe, length=st.sampled_from([5, 300]), diameter=st.sampled_from([0.15, 0.4]), ua=st.just(1)
    )
    curve = st.builds(parts.CentrifugalPump, flows=st.just([80]), heads=st.just([250]), count=st.integers(1, 2))
    plan.place(parts.Pump(design_flow=160, fluid=draw(FLUIDS)), "return", "primary")
    machines = plan.place(draw(arrangements(chillers, 3)), "primary", "supply", ("evaporator_in", "evaporator_out"))
    plan.place(parts.Bypass(reversible=True), "supply", "return")
    for tank in draw(TANKS):
        plan.place(tank, "supply", "return", ("cold", "warm"))
    plan.place(attrs.evolve(draw(curve), control=draw(st.sampled_from(["speed", "pressure"]))), "supply", "mains")
    plan.place(draw(arrangements(mains, 3)), "mains", "buildings")
    for _ in range(2):
        plan.place(draw(st.builds(parts.Coil, capacity=SIZES, pressure_drop=drops)), "buildings", "back")
    plan.place(("series", [draw(arrangements(mains, 2)), parts.ExpansionVessel(pressure=300)]), "back", "return")
    plan.place(mirrored(machines), "cool", "hot", ("condenser_in", "condenser_out"))
    plan.place(("series", [draw(TOWERS), parts.Pump(design_flow=160)]), "hot", "cool")
    return plan.components, list(plan.junctions.values()), draw(st.sampled_from([300, 60, 3600]))


@settings(max_examples=20)
@given(layouts(), st.data())
def test_a_random_layout_closes_agrees_with_ipopt_and_ignores_order_and_names(layout, data):
    audit_with_a_twin(layout, data, tolerance=1e-9)


@settings(max_examples=4)
@given(layouts_with_pressures(), st.data())
def test_so_does_one_with_pressures(layout, data):
    audit_with_a_twin(layout, data, tolerance=1e-4)  # as far as the passes go


def audit_with_a_twin(layout, data, tolerance):
    components, connections, step = layout
    plant = Plant(components, connections, step=step)
    order = data.draw(st.permutations(list(components)))
    alias = {name: f"junction {number}" for number, name in enumerate(order)}

    def renamed(name):
        owner, dot, rest = name.partition(".")
        return alias.get(owner, owner) + dot + rest

    junctions = [[renamed(port) for port in reversed(ports)] for ports in data.draw(st.permutations(connections))]
    twin = Plant({alias[name]: components[name] for name in order}, junctions, step=step)
    audit = Audit(plant)
    for number in range(2):
        state, inputs, conditions = data.draw(situations(plant))
        found = audit(state, inputs, conditions, ipopt=step < 3600 and not number)
        assert max(found.mass_error, found.energy_error) < 1e-9
        assert not [limit for limit in plant.violated(state, inputs, conditions) if "converged" in limit]
        twins = ({renamed(name): value for name, value in values.items()} for values in (state, inputs))
        for ours, theirs in zip(
            plant.advance(state, inputs, conditions), twin.advance(*twins, conditions), strict=True
        ):
            assert {renamed(name): value for name, value in ours.items()} == pytest.approx(
                theirs, rel=tolerance, abs=tolerance
            )
