"""A layout's equations, sorted and ready to be solved for one sub-step."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import casadi as ca

from dcep_assembly.description.faults import Fault, PlantError, component_fault
from dcep_assembly.description.layout import MAX_COMPONENTS, Layout
from dcep_assembly.equations.blocks import Block, is_affine, match, sort_blocks
from dcep_assembly.equations.filling import passage_fluids
from dcep_assembly.equations.flows import Flows, flow_equations
from dcep_assembly.equations.loads import share_faults
from dcep_assembly.equations.mixing import mixed_temperatures, stateless_loops
from dcep_assembly.equations.network import Network, connect
from dcep_assembly.equations.projection import needs_iterations, project
from dcep_assembly.equations.projection_nlp import stage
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
            return "formula"
        if block.freedoms:
            if len(block.freedoms) > 1 or block.unknowns:
                return "ipopt"
            return "bracketed iterations" if needs_iterations(block) else "clip"
        return "linear" if is_affine(ca.vertcat(*block.residuals.values()), ca.vertcat(*block.unknowns)) else "ipopt"

    def methods(self) -> Counter[str]:
        """How many blocks are solved in each way."""
        return Counter(map(self.method, self.blocks))

    def function(self, name: str, expressions: Sequence[Expr], solver: str = "auto") -> ca.Function:
        """Any declared expressions as a function of (state, input, disturbance), over one sub-step."""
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
        for block in self.blocks:
            depth[block] = max((depth[before] for before in block.upstream), default=0)
            if (solver == "ipopt" and block.freedoms) or not self._solution(block):
                depth[block] += 1
                levels.setdefault(depth[block], []).append(block)
            else:
                symbols = block.unknowns or [block.freedoms[0].symbol]
                pairs += zip(symbols, self._solution(block), strict=True)
        guesses = {item.name: item.start for model in self.network.declarations.values() for item in model.unknowns}
        stages = [stage(levels[level], guesses) for level in sorted(levels)]
        wanted = [ca.densify(ca.SX(expression)) for expression in expressions] + [item.known for item in stages]
        symbols, values = map(list, zip(*pairs, strict=True))
        wanted = ca.substitute_inplace(symbols, values, wanted, False)[1]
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

    def resolve(self, expression: Expr) -> Expr:
        """A declared expression in terms of `symbols` alone."""
        return self.function("resolved", [expression])(*self.symbols)

    def _solution(self, block: Block) -> list[Expr]:
        """The block's variables as formulas in those upstream; none if it takes a solver."""
        if block not in self._definitions:
            method = self.method(block)
            if method == "linear":
                unknowns, residuals = ca.vertcat(*block.unknowns), ca.vertcat(*block.residuals.values())
                offset = ca.substitute(residuals, unknowns, ca.SX.zeros(unknowns.numel()))
                slopes = ca.jacobian(residuals, unknowns)
                found = [-offset / slopes] if slopes.is_scalar() else ca.vertsplit(ca.solve(slopes, -offset))
            else:
                found = [] if method == "ipopt" else [block.definition if method == "formula" else project(block)]
            self._definitions[block] = [ca.densify(value) for value in found]
        return self._definitions[block]


def assemble(layout: Layout, known_faults: Sequence[Fault] = ()) -> System:
    """The layout's system, or a PlantError that lists `known_faults` and all that assembly finds."""
    faults = list(known_faults)
    if not 0 < len(layout.components) <= MAX_COMPONENTS:
        raise InputError(f"{layout.source.name}: a plant has from 1 to {MAX_COMPONENTS:,} components.")
    network = connect(layout, faults)
    # Components must declare their passages before circuits are known, so on glycol they declare twice.
    if (fluids := passage_fluids(network, faults)) and not faults:
        network = connect(layout, faults, fluids)
    flows = flow_equations(network)
    faults += stateless_loops(network)
    if len(network.declarations) == len(layout.components):
        faults += share_faults(network)
    blocks = []
    if network.doubtful or not network.passages:
        match(network, flows, faults)  # the sound circuits can still be checked
    else:
        blocks = sort_blocks(network, flows, mixed_temperatures(network) + supplied_shares(network), faults)
    if faults or not network.passages:
        raise PlantError(layout.source, faults or [Fault(("connections",), "no water flows. Connect some equipment.")])
    quickest = min(network.declarations.values(), key=lambda model: model.turnover_time)
    substeps = max(1, math.ceil(layout.settings.step / quickest.turnover_time - 1e-9))
    if substeps > _MAX_SUBSTEPS:
        message = f"its volume turns over {substeps:,} times in a step. Enlarge it, or lower its most flow."
        raise PlantError(layout.source, [component_fault(quickest.name, message)])
    return System(network, flows, blocks, layout.settings.step, substeps)
