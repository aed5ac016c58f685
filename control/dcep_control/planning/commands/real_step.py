"""What a command would do on the plant's real step, and on the one after it."""

import weakref
from typing import NamedTuple

import casadi as ca
import numpy as np

from dcep_assembly.equations.step import COOLING, INPUT_TOLERANCE, POWER
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_control.planning.points.resting import compiled, flat_rows
from dcep_control.planning.points.setpoints import warmth_function
from dcep_control.site.columns import DRY_BULB, WET_BULB

_WARMING = 0.7  # K by which the air may warm in ten minutes; it grows with the root of time
_kernels: "weakref.WeakKeyDictionary[Plant, Kernel]" = weakref.WeakKeyDictionary()


class Stepped(NamedTuple):
    """Each field has the leading axes of the commands."""

    state: np.ndarray  # (..., state): after the step
    power: np.ndarray
    unmet: np.ndarray  # kW of the load
    inadmissible: np.ndarray  # the most by which the command breaks a range or a requirement
    violation: np.ndarray  # likewise, a limit
    # Likewise in the next step, in warmer air. Water takes time to arrive, so by then no command may keep a limit.
    later_violation: np.ndarray
    warmth: np.ndarray  # K of supply water above its setpoint, after the step


def real_step(plant: Plant, states: np.ndarray, commands: np.ndarray, disturbances: np.ndarray) -> Stepped:
    """The leading axes of the other arguments are broadcast to those of the commands."""
    if (kernel := _kernels.get(plant)) is None:
        kernel = _kernels[plant] = compiled(_two_steps(plant), plant, 2 * plant.system.substeps)
    shape = commands.shape[:-1]
    following, figures = kernel.batch(*(flat_rows(part, shape) for part in (states, commands, disturbances)))
    return Stepped(following.reshape(*shape, -1), *figures.T.reshape(-1, *shape))


def _two_steps(plant: Plant) -> ca.Function:
    step, conditions = plant.whole_step(), plant.system.disturbances.values()
    on_inputs = len(plant.limits) - len(plant.system.gather("limits")) - len(plant.system.gather("alarms"))
    is_load = ca.DM([item.is_load for item in conditions])
    warming = ca.DM([item.column in (WET_BULB, DRY_BULB) for item in conditions]) * _WARMING * (plant.step / 600) ** 0.5
    excess = ca.SX.sym("excess", len(plant.limits))
    parts = ca.vertsplit(excess, [0, on_inputs, excess.numel()])
    worst = ca.Function("worst", [excess], [ca.mmax(ca.vertcat(ca.SX(0), part)) for part in parts])

    state, command, weather = (ca.MX.sym("argument", step.numel_in(number)) for number in range(3))
    following, outputs, excesses = step(state, command, weather)
    power, cooling = (outputs[list(plant.outputs).index(name)] for name in (POWER, COOLING))
    later_inadmissible, later_violation = worst(step(following, command, weather + warming)[2])
    figures = ca.vertcat(
        power,
        ca.dot(is_load, weather) - cooling,
        *worst(excesses),
        later_violation * (later_inadmissible <= INPUT_TOLERANCE),  # a command that cannot be repeated says nothing
        warmth_function(plant)(following, command, weather),
    )
    return ca.Function("two_steps", [state, command, weather], [following, ca.densify(figures)])
