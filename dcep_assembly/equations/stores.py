"""A plant's stores: the components whose content outlasts many steps, found from what they declare."""

import math

import attrs
import casadi as ca

from dcep_assembly.equations.system import System
from dcep_components.base.declaration import Declaration, Variable
from dcep_components.base.water import CP, Expr, clip

_LASTING = 7200.0  # seconds for which water must stay, at its passage's usual flow, to count as stored
_WARM, _COLD = 13.0, 6.0  # degC of stored water at levels 0 and 1, where nothing says what its level is


@attrs.frozen(eq=False)
class Store:
    """A component that keeps cold or charge for later. Its expressions depend on its `states` alone."""

    name: str
    states: tuple[str, ...]  # those that last; the water in its outlets is left out
    level: Expr = attrs.field(repr=False)  # 0 when empty, 1 when full
    cold: Expr | None = attrs.field(repr=False)  # kWh by which it is colder than at 0 degC; None if it books no heat


def find_stores(system: System) -> dict[str, Store]:
    """Components that hold latent heat, report a `level`, keep water for hours, or add up a bounded state."""
    found = (_store(model, system.step) for model in system.network.declarations.values() if model.states)
    return {store.name: store for store in found if store}


def _store(model: Declaration, step: float) -> Store | None:
    heat = ca.SX(model.stored_heat)
    outlets = [state for state in model.states.values() if _is_outlet(model, state)]
    lasting = [state for state in model.states.values() if state not in outlets]
    if not lasting:
        return None
    for state in outlets:
        heat = ca.substitute(heat, state.symbol, ca.SX(0))
    symbols = ca.vertcat(*(state.symbol for state in lasting))
    booked, level = ca.depends_on(heat, symbols), _declared_level(model, lasting)
    bounded = [state for state in lasting if math.isfinite(state.upper - state.lower) and state.lower < state.upper]
    if booked:
        is_store = model.has_latent_heat or level is not None or _keeps_water(model)
        gauges = [state for state in bounded if ca.depends_on(heat, state.symbol)]
    else:
        gauges = [state for state in bounded if model.inputs and _accumulates(model, state, step)]
        is_store = bool(gauges) or (level is not None and bool(model.inputs))
    if not is_store:
        return None
    if level is None and gauges:
        level = (gauges[0].symbol - gauges[0].lower) / (gauges[0].upper - gauges[0].lower)
        if booked and _at_start(model, ca.jacobian(heat, gauges[0].symbol)) > 0:
            level = 1 - level
    elif level is None:
        temps = [state.symbol for state in lasting if state.unit == "degC"] or [ca.SX(_WARM)]
        level = clip((_WARM - sum(temps) / len(temps)) / (_WARM - _COLD), 0, 1)
    return Store(model.name, tuple(state.name for state in lasting), level, -heat / 3600 if booked else None)


def _is_outlet(model: Declaration, state: Variable) -> bool:
    """Whether a state is just the water that leaves a passage: a delay, or a volume that turns over within hours."""
    if f"{state.name}_imbalance" in model.delay_terms:
        return True
    for water in model.passages:
        if water.design_flow and ca.is_equal(ca.SX(water.leaving_temp), state.symbol):
            capacity = ca.jacobian(ca.SX(model.stored_heat), state.symbol)
            return capacity.is_constant() and 0 < float(ca.densify(capacity)) < _LASTING * CP * water.design_flow
    return False


def _declared_level(model: Declaration, lasting: list[Variable]) -> Expr | None:
    level = model.outputs.get(f"{model.name}.level") or model.states.get(f"{model.name}.level")
    used = {symbol.name() for symbol in ca.symvar(level.symbol)} if level else set()
    return level.symbol if level and level.unit == "1" and used and used <= {state.name for state in lasting} else None


def _keeps_water(model: Declaration) -> bool:
    """A main holds water too, but only a vessel has a stated flow that it holds for hours, or an input of its own."""
    flows = [flow for water in model.passages if (flow := water.design_flow or water.max_flow)]
    return _at_start(model, model.stored_mass) >= _LASTING * min(flows) if flows else bool(model.inputs)


def _accumulates(model: Declaration, state: Variable, step: float) -> bool:
    """Whether a state keeps its value for many steps, as a battery's charge does and a lagging sensor does not."""
    kept = ca.jacobian(model.next_states[state.name], state.symbol)
    middle = ca.substitute(kept, state.symbol, ca.SX((state.lower + state.upper) / 2))
    return abs(1 - _at_start(model, ca.substitute(middle, model.substep, ca.SX(step)))) < step / (4 * _LASTING)


def _at_start(model: Declaration, expression: Expr) -> float:
    """An expression with states and inputs at their first values, and all else at zero."""
    expression, known = ca.densify(ca.SX(expression)), model.states | model.inputs
    symbols = ca.symvar(expression)
    values = [known[symbol.name()].start if symbol.name() in known else 0.0 for symbol in symbols]
    return float(ca.Function("value", [ca.vertcat(ca.SX(0, 1), *symbols)], [expression])(values))
