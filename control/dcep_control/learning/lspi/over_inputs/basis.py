"""The variables of the quadratic Q, and which of their products it has."""

import itertools
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.evaluation.kernel import Kernel
from dcep_components.base.errors import InputError, suggest
from dcep_control.learning.lspi.over_inputs.rows import by_row
from dcep_control.learning.lspi.quadratic import ONE, Quadratic
from dcep_control.rules.operation import Rules

SIGNALS = ("load", "wet_bulb", "price", "average_price")
_MOST_VARIABLES = 40


class Basis(Quadratic):
    """Its variables are `features`, and then the plant's inputs."""

    def __init__(self, rules: Rules, terms: Sequence[str]) -> None:
        plant = rules.plant
        signals = ca.SX.sym("signals", len(SIGNALS))
        known = {ONE: ca.SX(1), **dict(zip(SIGNALS, ca.vertsplit(signals), strict=True))}
        for name, states in rules.tank_states().items():
            known[f"{name}.stock"] = rules.roles.tanks[name].stock_and_room(states)[0]
        known |= {name: item.symbol for name, item in plant.states.items()}
        factors = [_factors(term, [*known, *plant.inputs]) for term in terms]
        used = {name for pair in factors for name in pair}
        self.features = [name for name in known if name in used]
        names = [*self.features, *plant.inputs]
        if len(names) > _MOST_VARIABLES:
            raise InputError(f"lspi.basis has {len(names)} variables, inputs included. Use at most {_MOST_VARIABLES}.")
        # A semidefinite matrix with a zero on its diagonal has that whole row zero, so every square is a term.
        super().__init__(names, [*factors, *((name, name) for name in used)], names)
        values = ca.densify(ca.vertcat(ca.SX(0, 1), *(known[name] for name in self.features)))
        self._features = Kernel(ca.Function("features", [rules.state, signals], [values]))

    def measure(self, state: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """The features of each row, in their own units."""
        return by_row(self._features, state, signals)[0]


def in_inputs(matrices: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(H, g) for each row, such that Q is u'Hu + 2g'u plus a constant."""
    count = features.shape[1]
    return matrices[:, count:, count:], (matrices[:, count:, :count] @ features[:, :, None])[:, :, 0]


def derived_terms(rules: Rules, constant: bool) -> list[str]:
    """The terms that the plant's layout suggests."""
    return [f"{one}*{other}" for one, other in _derived_pairs(rules) if constant or ONE not in (one, other)]


def _derived_pairs(rules: Rules) -> Iterator[tuple[str, str]]:
    roles, plant = rules.roles, rules.plant
    stocks = [f"{name}.stock" for name in roles.tanks]
    temps = [f"{name}.supply_temp" for name in roles.towers] + [f"{name}.condenser_temp" for name in roles.water_cooled]
    temps += [f"{name}.return_temp" for name, coil in roles.coils.items() if not coil.valve]

    def circuits(name: str) -> set[int]:
        return {roles.circuit(water) for water in roles.network.passages if owner(water) == owner(name)}

    local = [*stocks, *temps, *plant.inputs]
    yield from ((one, other) for one, other in itertools.combinations(local, 2) if circuits(one) & circuits(other))
    yield from itertools.product((ONE, "price"), (*SIGNALS, *local))
    yield from itertools.product(("load",), (*stocks, *plant.inputs))
    yield from itertools.product(("average_price",), (*stocks, *(f"{name}.flow" for name in roles.tanks)))
    warm = {circuit for name in roles.towers for circuit in circuits(name)}
    yield from (("wet_bulb", name) for name in local if circuits(name) & warm)


def _factors(term: str, known: Sequence[str]) -> tuple[str, str]:
    names = [name.strip() for name in term.split("*")]
    if len(names) > 2:
        raise InputError(f"lspi.basis: '{term}' has more than two factors. Write a name, or two joined by *.")
    for name in names:
        if name not in known:
            raise InputError(f"lspi.basis: '{name}' is not a variable. {suggest(name, known)}")
    return names[0], names[1] if len(names) == 2 else ONE
