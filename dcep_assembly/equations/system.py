"""A layout's equations, sorted and ready to be solved for one sub-step."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import casadi as ca

from dcep_assembly.description.faults import Fault, PlantError, component_fault
from dcep_assembly.description.layout import MAX_COMPONENTS, Layout
from dcep_assembly.equations.blocks import Block, is_affine, match, names_in, sort_blocks
from dcep_assembly.equations.elimination import Balance, eliminate
from dcep_assembly.equations.filling import passage_fluids
from dcep_assembly.equations.flows import Flows, flow_equations
from dcep_assembly.equations.hydraulics.circuits import Hydraulics, guard_starved_flows, hydraulics
from dcep_assembly.equations.loads import share_faults
from dcep_assembly.equations.mixing import mixed_temperatures, stateless_loops
from dcep_assembly.equations.network import Network, connect
from dcep_assembly.equations.projection.formula import needs_iterations, project
from dcep_assembly.equations.projection.nlp import stage
from dcep_assembly.equations.projection.stand_ins import stand_in
from dcep_assembly.equations.starvation import supplied_shares
from dcep_components.base.declaration import Disturbance, Variable
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.water import Expr

SOLVERS = ("auto", "ipopt")
_MAX_SUBSTEPS = 3600


@attrs.define(eq=False)
class System:
    """Everything that the components declared, joined up. Its symbols are `state`, `input` and `disturbance`."""

    network: Network
    flows: Flows
    blocks: Sequence[Block]
    step: float
    substeps: int
    hydraulics: Hydraulics = attrs.Factory(Hydraulics)
    has_stand_ins: bool = False  # whether formulas stand in for IPOPT
    inputs: dict[str, Variable] = attrs.field(init=False)
    states: dict[str, Variable] = attrs.field(init=False)
    disturbances: dict[str, Disturbance] = attrs.field(init=False)
    symbols: list[Expr] = attrs.field(init=False)
    _definitions: dict[Block, list[Expr]] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        self.inputs, self.states, self.disturbances = self.gather("inputs"), self.gather("states"), {}
        for model in self.network.declarations.values():
            for disturbance in model.disturbances:
                self.disturbances.setdefault(disturbance.name, disturbance)
        groups: list[Mapping[str, Any]] = [self.states, self.inputs, self.disturbances]
        self.symbols = [ca.vertcat(ca.SX(0, 1), *(item.symbol for item in group.values())) for group in groups]

    def gather(self, kind: str) -> dict[str, Any]:
        """One kind of declaration, such as "limits", from all the components."""
        return {k: v for model in self.network.declarations.values() for k, v in getattr(model, kind).items()}

    def method(self, block: Block) -> str:
        """The cheapest exact way to solve a block."""
        if block.definition is not None:
            return "newton" if block.call else "formula"
        if block.freedoms:
            if len(block.freedoms) > 1 or block.unknowns:
                return "ipopt"
            return "bracketed iterations" if needs_iterations(block) else "clip"
        return "linear" if is_affine(ca.vertcat(*block.residuals.values()), ca.vertcat(*block.unknowns)) else "ipopt"

    def methods(self) -> Counter[str]:
        """How many blocks are solved in each way."""
        return Counter(map(self.method, self.blocks))

    def function(
        self, name: str, expressions: Sequence[Expr], solver: str = "auto", *, starving: bool = True
    ) -> ca.Function:
        """Any declared expressions as a function of (state, input, disturbance), over one sub-step.

        Without `starving`, valves get their flow whatever the pressure.
        """
        if solver not in SOLVERS:
            raise InputError(f"'{solver}' is not a solver. {suggest(solver, SOLVERS)}")
        pairs = [(self.network.substep, ca.SX(self.step / self.substeps))]
        for model in self.network.declarations.values():
            pairs += [
                (own.symbol, first.symbol)
                for own in model.disturbances
                if own is not (first := self.disturbances[own.name])
            ]
        depth: dict[Block, int] = {}
        levels: dict[int, list[Block]] = {}
        spared = set() if starving else {symbol.name() for symbol in self.hydraulics.starvation}
        for block in self.blocks:
            depth[block] = max((depth[before] for before in block.upstream), default=0)
            if block.call:
                continue
            if spared and block.unknowns and block.unknowns[0].name() in spared:
                pairs.append((block.unknowns[0], ca.SX(1)))
            elif (solver == "ipopt" and block.freedoms) or not self._solution(block):
                depth[block] += 1
                levels.setdefault(depth[block], []).append(block)
            else:
                symbols = [*block.unknowns, *(freedom.symbol for freedom in block.freedoms)]
                pairs += zip(symbols, self._solution(block), strict=True)
        stages = [stage(levels[level], self._guesses()) for level in sorted(levels)]
        wanted = [ca.densify(ca.SX(expression)) for expression in expressions] + [item.known for item in stages]
        symbols, values = map(list, zip(*pairs, strict=True))
        calls = [block for block in self.blocks if block.call]
        wanted = ca.substitute_inplace(symbols, values, wanted + [block.definition for block in calls], False)[1]
        for block in calls:  # these go in afterwards: substitute_inplace loses calls, with no error
            called = block.call(wanted.pop(len(expressions) + len(stages)))  # type: ignore[misc]
            wanted = ca.substitute(wanted, [ca.vertcat(*block.unknowns)], [called])
        results, knowns = wanted[: len(expressions)], wanted[len(expressions) :]
        solved = [item.symbols for item in stages]
        needed = max((n + 1 for n, item in enumerate(solved) if ca.depends_on(ca.vertcat(*results), item)), default=0)
        finish = ca.Function(name, self.symbols + solved[:needed], results, {"cse": True})
        if not needed:
            return finish
        arguments = [ca.MX.sym("argument", symbol.numel()) for symbol in self.symbols]
        for number, item in enumerate(stages[:needed]):
            known = ca.Function("known", self.symbols + solved[:number], [knowns[number]])
            arguments.append(item.solve(known(*arguments)))
        return ca.Function(name, arguments[:3], finish.call(arguments))

    def resolve(self, expression: Expr, *, starving: bool = True) -> Expr:
        """A declared expression in terms of `symbols` alone."""
        return self.function("resolved", [expression], starving=starving)(*self.symbols)

    def _guesses(self) -> dict[str, float]:
        return {item.name: item.start for model in self.network.declarations.values() for item in model.unknowns}

    def _solution(self, block: Block) -> list[Expr]:
        """The block's variables as formulas in those upstream; none if it takes a solver."""
        if block not in self._definitions:
            method = self.method(block)
            if method == "linear":
                unknowns, residuals = ca.vertcat(*block.unknowns), ca.vertcat(*block.residuals.values())
                offset = ca.substitute(residuals, unknowns, ca.SX.zeros(unknowns.numel()))
                slopes = ca.jacobian(residuals, unknowns)
                if (
                    self.hydraulics.circuits
                    and len(block.unknowns) > 1
                    and list(block.residuals) == names_in([unknowns])
                ):
                    found = _mixed(slopes, offset)
                else:
                    found = [-offset / slopes] if slopes.is_scalar() else ca.vertsplit(ca.solve(slopes, -offset))
            elif method == "ipopt":
                found = stand_in(block, self._guesses()) if self.has_stand_ins else []
            else:
                found = [block.definition if method == "formula" else project(block)]
            self._definitions[block] = [ca.densify(value) for value in found]
        return self._definitions[block]


def _mixed(slopes: Expr, offset: Expr) -> list[Expr]:
    """Temperatures that are means of each other, as on mains that may flow either way."""
    balances = {row: Balance(-value) for row, value in enumerate(ca.vertsplit(ca.densify(offset)))}
    for row, column, slope in zip(*slopes.sparsity().get_triplet(), slopes.nonzeros(), strict=True):
        balances[row].leak += slope
        if row != column:
            balances[row].link(column, -slope)
    values = eliminate(balances)
    return [values[row] for row in balances]


def assemble(layout: Layout, known_faults: Sequence[Fault] = ()) -> System:
    """The layout's system, or a PlantError that lists `known_faults` and all that assembly finds."""
    faults = list(known_faults)
    if not 0 < len(layout.components) <= MAX_COMPONENTS:
        raise InputError(f"{layout.source.name}: a plant has from 1 to {MAX_COMPONENTS:,} components.")
    network = connect(layout, faults)
    # Components must declare their passages before circuits are known, so on glycol they declare twice.
    if (fluids := passage_fluids(network, faults)) and not faults:
        network = connect(layout, faults, fluids)
    shares, sound = [] if network.doubtful else supplied_shares(network), len(faults)
    pressures = hydraulics(network, shares, faults)
    if len(faults) > sound:  # the flows that those circuits leave open would only echo these
        raise PlantError(layout.source, faults)
    flows = flow_equations(network, pressures.loop_flows, pressures.ensured)
    faults += stateless_loops(network)
    if len(network.declarations) == len(layout.components):
        faults += share_faults(network)
    blocks = []
    if network.doubtful or not network.passages:
        match(network, flows, faults)  # the sound circuits can still be checked
    else:
        blocks = sort_blocks(
            network, flows, mixed_temperatures(network) + pressures.definitions, pressures.calls, faults
        )
    if faults or not network.passages:
        raise PlantError(layout.source, faults or [Fault(("connections",), "no water flows. Connect some equipment.")])
    quickest = min(network.declarations.values(), key=lambda model: model.turnover_time)
    substeps = max(1, math.ceil(layout.settings.step / quickest.turnover_time - 1e-9))
    if substeps > _MAX_SUBSTEPS:
        message = f"its volume turns over {substeps:,} times in a step. Enlarge it, or lower its most flow."
        raise PlantError(layout.source, [component_fault(quickest.name, message)])
    if pressures.starvation:
        guard_starved_flows(network, flows, blocks, pressures.starvation)
    return System(network, flows, blocks, layout.settings.step, substeps, pressures)
