"""The function that advances a plant by one step, and the one that says which inputs it admits."""

import casadi as ca
import numpy as np

from dcep_assembly.equations.system import System
from dcep_components.base.declaration import Variable
from dcep_components.base.water import Expr

POWER, COOLING, VIOLATION = "power", "cooling", "violation"
OTHER_COST = "other_cost"  # money an hour for all but electricity; only in plants that buy something
LIMIT_TOLERANCE = 1e-6  # in each limit's own unit
INPUT_TOLERANCE = 1e-7
_ARITHMETIC = {
    ca.OP_INPUT,
    ca.OP_OUTPUT,
    ca.OP_CONST,
    ca.OP_ADD,
    ca.OP_SUB,
    ca.OP_MUL,
    ca.OP_DIV,
    ca.OP_NEG,
    ca.OP_TWICE,
}


def plant_outputs(system: System) -> dict[str, Variable]:
    """The components' outputs and flows, then the plant's totals. `violation` follows them."""
    outputs: dict[str, Variable] = {}
    for model in system.network.declarations.values():
        flows = {water.name: Variable(water.name, "kg/s", water.flow) for water in model.passages}
        outputs |= {name: flow for name, flow in flows.items() if name not in model.inputs} | model.outputs
    models = system.network.declarations.values()
    drawn = [outputs[name].symbol for model in models for term, name, _ in model.ledger if term == "electricity"]
    outputs[POWER] = Variable(POWER, "kW", sum(drawn, ca.SX(0)))
    outputs[COOLING] = Variable(COOLING, "kW", sum((model.served for model in models), ca.SX(0)))
    if costs := [outputs[purchase.cost].symbol for model in models for purchase in model.purchases]:
        outputs[OTHER_COST] = Variable(OTHER_COST, "1/h", sum(costs))
    return outputs


def binding_requirements(system: System) -> dict[str, Expr]:
    """The requirements in terms of the system's symbols, less those that the inputs' ranges already ensure."""
    declared = system.gather("requirements") | system.flows.requirements
    resolved = (
        ca.vertsplit(system.resolve(ca.vertcat(ca.SX(0, 1), *declared.values()), starving=False)) if declared else []
    )
    return {name: excess for name, excess in zip(declared, resolved, strict=True) if not _is_ensured(excess, system)}


def _is_ensured(excess: Expr, system: System) -> bool:
    symbols = ca.symvar(excess)
    if any(symbol.name() not in system.inputs for symbol in symbols):
        return False
    vector = ca.vertcat(ca.SX(0, 1), *symbols)
    function, slopes = ca.Function("excess", [vector], [excess]), ca.densify(ca.jacobian(excess, vector))
    # A comparison or a rounding has a constant slope too, yet is not affine.
    if not slopes.is_constant() or {function.instruction_id(n) for n in range(function.n_instructions())} - _ARITHMETIC:
        return False
    inputs = (system.inputs[symbol.name()] for symbol in symbols)
    worst = [
        item.upper if float(slope) > 0 else item.lower for item, slope in zip(inputs, slopes.nonzeros(), strict=True)
    ]
    return float(function(worst)) <= 1e-9


def range_excesses(system: System) -> dict[str, Expr]:
    """How far each input is outside its range, or from a whole number."""
    excesses = {}
    for name, variable in system.inputs.items():
        excess = ca.fmax(variable.lower - variable.symbol, variable.symbol - variable.upper)
        if variable.integer:
            excess = ca.fmax(excess, ca.fabs(variable.symbol - ca.floor(variable.symbol + 0.5)))
        excesses[f"{name}_out_of_range"] = excess
    return excesses


def step_function(system: System, outputs: Expr, input_excesses: Expr, solver: str) -> ca.Function:
    """(state, input, disturbance) -> (next state, outputs, excess of each limit).

    Outputs are means over the sub-steps, and excesses their worst. The last output is the worst excess of all.
    """
    next_states = system.gather("next_states")
    # A sampled state stands still, while the sub-steps average its next value along with the outputs.
    sampled = [name for name, item in system.states.items() if item.sampled]
    moving = next_states | {name: system.states[name].symbol for name in sampled}
    following = ca.vertcat(ca.SX(0, 1), *(moving[name] for name in system.states))
    reported = outputs.numel()
    outputs = ca.vertcat(outputs, *(next_states[name] for name in sampled))
    excesses = ca.vertcat(ca.SX(0, 1), *system.gather("limits").values(), *system.gather("alarms").values())
    substep = system.function("substep", [following, outputs, excesses], solver)
    admissibility = ca.Function("admissibility", system.symbols, [input_excesses])

    is_formula = substep.is_a("SXFunction")
    kind = ca.SX if is_formula and system.substeps == 1 else ca.MX
    arguments = [kind.sym(name, symbol.numel()) for name, symbol in zip("xuw", system.symbols, strict=True)]
    if system.substeps == 1:
        state, means, worst = substep(*arguments)
    elif system.hydraulics.circuits and is_formula:
        prelude, rest = _hoisted(substep, system.symbols, [system.states[name].symbol for name in sampled])
        state, means, worst = _repeat(rest, system.substeps, [*arguments, prelude(*arguments)], ca.SX)
    else:
        state, means, worst = _repeat(substep, system.substeps, arguments, ca.SX if is_formula else ca.MX)
    if sampled:
        places = {name: place for place, name in enumerate([*system.states, *sampled])}
        means, samples = ca.vertsplit(means, [0, reported, means.numel()])
        state = ca.vertcat(state, samples)[[places[name] for name in system.states]]
    excess = ca.vertcat(admissibility(*arguments), worst)
    violation = _largest(excess.numel())(excess)
    results = [state, ca.vertcat(means, violation), excess]
    names = ["state", "input", "disturbance"], ["next_state", "outputs", "excess"]
    return ca.Function("step", arguments, results, *names, {"cse": kind is ca.SX})


def _hoisted(substep: ca.Function, symbols: list[Expr], sampled: list[Expr]) -> tuple[ca.Function, ca.Function]:
    """(what holds for the whole step, the rest given that), so that pressures are solved for once in a step."""
    results = substep(*symbols)
    rest, given, values = ca.extract_parametric(ca.vertcat(*results), ca.vertcat(*sampled, *symbols[1:]))
    parts = ca.vertsplit(rest, np.cumsum([0, *(result.numel() for result in results)]).tolist())
    given, values = (ca.vertcat(ca.SX(0, 1), *items) for items in (given, values))
    return ca.Function("prelude", symbols, [values]), ca.Function("rest", [*symbols, given], parts)


def _largest(count: int) -> ca.Function:
    values = ca.SX.sym("values", count)
    return ca.Function("largest", [values], [ca.mmax(ca.vertcat(0, values))])


def _repeat(substep: ca.Function, count: int, arguments: list[Expr], kind: type) -> list[Expr]:
    """The sub-steps as a loop, so that the function's size does not grow with their number."""
    sizes = [substep.numel_out(number) for number in range(3)]
    offsets = np.cumsum([0, *sizes]).tolist()
    carried = kind.sym("carried", offsets[-1])  # type: ignore[attr-defined]
    held = [kind.sym("held", argument.numel()) for argument in arguments[1:]]  # type: ignore[attr-defined]
    state, means, worst = ca.vertsplit(carried, offsets)
    following, outputs, excesses = substep(state, *held)
    body = ca.Function(
        "body", [carried, *held], [ca.vertcat(following, means + outputs / count, ca.fmax(worst, excesses))]
    )
    first = ca.vertcat(arguments[0], ca.DM.zeros(sizes[1]), -ca.DM.inf(sizes[2]))
    return ca.vertsplit(body.fold(count)(first, *arguments[1:]), offsets)
