"""Where a plant's heat comes from and goes to."""

from typing import Protocol

import casadi as ca
import numpy as np

from dcep_assembly.equations.system import System
from dcep_components.base.declaration import Variable

STORED, UNEXPLAINED, DELAY = "stored", "unexplained", "delay_imbalance"


class Assembled(Protocol):
    """What the ledger needs of a plant."""

    system: System
    step: float
    outputs: dict[str, Variable]


def stored_heat(plant: Assembled, states: np.ndarray) -> np.ndarray:
    """The kJ that each component holds above 0 degC, for each row of states."""
    held = ca.vertcat(*(ca.SX(model.stored_heat) for model in plant.system.network.declarations.values()))
    return ca.Function("stored_heat", plant.system.symbols[:1], [held]).map(len(states))(states.T).full().T


def ledger(
    plant: Assembled, first: np.ndarray, last: np.ndarray, output_sums: np.ndarray
) -> dict[str, dict[str, float]]:
    """kWh by term and component, positive into the water, between two states. The terms add up to zero.

    `output_sums` is the sum of the outputs over the steps between them. What no declared term accounts for is
    `unexplained`: rounding error, unless a component leaks.
    """
    sums = dict(zip(plant.outputs, output_sums * plant.step / 3600, strict=True))
    terms: dict[str, dict[str, float]] = {}
    for name, model in plant.system.network.declarations.items():
        for term, output, sign in model.ledger:
            by_component = terms.setdefault(term, {})
            by_component[name] = by_component.get(name, 0.0) + sign * float(sums[output])
    before, after = stored_heat(plant, np.array([first, last]))
    gains = zip(plant.system.network.declarations.items(), (after - before) / 3600, strict=True)
    terms[STORED] = {name: -float(gain) for (name, model), gain in gains if not ca.SX(model.stored_heat).is_zero()}
    terms[UNEXPLAINED] = {"plant": -sum(sum(by_component.values()) for by_component in terms.values())}
    return terms


def purchases(plant: Assembled, output_sums: np.ndarray) -> dict[str, dict[str, float]]:
    """What was bought other than electricity: for gas, say, `{"gas": {"cost": ..., "kWh": ...}}`."""
    sums = dict(zip(plant.outputs, (output_sums * plant.step / 3600).tolist(), strict=True))
    bought: dict[str, dict[str, float]] = {}
    for model in plant.system.network.declarations.values():
        for purchase in model.purchases:
            item = bought.setdefault(purchase.what, {})
            for key, output in (("cost", purchase.cost), (purchase.unit, purchase.amount)):
                item[key] = item.get(key, 0.0) + sums[output]
    return bought


def circuit_imbalances(plant: Assembled, output_sums: np.ndarray) -> list[float]:
    """The net kWh that the delays created in each circuit."""
    sums, network = dict(zip(plant.outputs, output_sums * plant.step / 3600, strict=True)), plant.system.network
    created = [0.0] * len(network.circuits())
    for output, water in plant.system.gather("delay_terms").items():
        created[network.circuit_of[water.name]] += float(sums[output])
    return created
