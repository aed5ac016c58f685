"""The cost of starting machines, and the least times for which they stay on and off."""

from collections.abc import Iterable
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.parameters import Parameters, coerce, parameter
from dcep_components.base.water import Expr

BREACH = "broke a minimum on or off time to meet the load"
BY_MACHINE = ("start_cost", "min_on", "min_off")
# By default a start costs this long at full load. Without a store to play with, starts only follow the load.
_START_HOURS, _START_HOURS_WITHOUT_STORE = 0.1, 0.02
_RISE = 5.0  # K from a passage's inlet to its outlet, at a machine's rating


@attrs.frozen
class SwitchingSettings(Parameters):
    """The settings that every optimising controller has."""

    start_cost: float | None = parameter(
        "1", default=None, lower=0, doc="Money for each start; by default, minutes at full load and the mean price"
    )
    min_on: float = parameter(
        "s", default=0.0, lower=0, upper=43_200, doc="After a start, no machine of that bank stops for so long"
    )
    min_off: float = parameter("s", default=0.0, lower=0, upper=43_200, doc="After a stop, none starts for so long")
    by_machine: Any = attrs.field(default=None, kw_only=True)  # {setting: {component: value}}, in place of the above

    def faults(self) -> list[tuple[str, str]]:
        table, faults = self.by_machine or {}, []
        if not (isinstance(table, dict) and all(k in BY_MACHINE and isinstance(v, dict) for k, v in table.items())):
            return [("by_machine", "is not a table of settings by machine. Write start_cost.NAME=VALUE and the like.")]
        for key, values in table.items():
            for name, value in values.items():
                try:
                    values[name] = coerce(attrs.fields_dict(SwitchingSettings)[key], value)
                except InputError as error:
                    faults.append((f"{key}.{name}", str(error)))
        return faults

    def of_each(self, key: str, plant: Plant, machines: list[str]) -> np.ndarray:
        """A setting for each machine; NaN where it has no value."""
        own: dict[str, float] = {}
        for name, value in (self.by_machine or {}).get(key, {}).items():
            members = plant.layout.members(name)
            if not members or not set(members) <= set(machines):
                raise InputError(f"The setting {key}.{name} names no machine that starts. {suggest(name, machines)}")
            own |= dict.fromkeys(members, value)
        return np.array([own.get(name, getattr(self, key)) for name in machines], float)


class Switching:
    """Remembers which machines run and since when. A setting is a vector of how many run in each bank."""

    def __init__(self, settings: SwitchingSettings, plant: Plant, machines: Iterable[str], has_store: bool = True):
        self.settings, self.step, names = settings, plant.step, list(machines)
        self._given_costs, on, off = (settings.of_each(key, plant, names) for key in BY_MACHINE)
        self.on_steps, self.off_steps = (np.ceil(times / self.step - 1e-9) for times in (on, off))
        hours = _START_HOURS if has_store else _START_HOURS_WITHOUT_STORE
        self._start_energy = hours * np.array([rated_power(plant, name) for name in names])
        self.running: np.ndarray | None = None
        self.until_stop = self.until_start = np.zeros(len(names))  # steps to wait, by bank

    def costs(self, before: np.ndarray | None, after: np.ndarray, mean_price: float) -> np.ndarray:
        """The cost of the starts between settings, along their last axis. The first step of a run has none."""
        each = np.where(np.isnan(self._given_costs), self._start_energy * abs(mean_price), self._given_costs)
        return (np.maximum(after - (after if before is None else before), 0) * each).sum(axis=-1)

    def allowed(self, options: np.ndarray) -> np.ndarray:
        """Which settings keep the minimum times, along their last axis."""
        if self.running is None:
            return np.ones(options.shape[:-1], bool)
        change = options - self.running
        return ~(((change < 0) & (self.until_stop > 0)) | ((change > 0) & (self.until_start > 0))).any(axis=-1)

    def waits(self, options: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steps that each bank would have to wait for a stop and for a start, after a step in some settings."""
        change = options - (options if self.running is None else self.running)
        until_stop = np.where(change > 0, self.on_steps, self.until_stop)
        until_start = np.where(change < 0, self.off_steps, self.until_start)
        return np.maximum(until_stop - 1, 0), np.maximum(until_start - 1, 0)

    def record(self, running: np.ndarray) -> bool:
        """Notes this step's setting. Returns whether it kept the minimum times."""
        kept = bool(self.allowed(running))
        (self.until_stop, self.until_start), self.running = self.waits(running), running.copy()
        return kept

    def lose(self, available: np.ndarray) -> None:
        """Notes an outage. It is no choice, so it breaks no minimum time."""
        if self.running is not None:
            self.running = np.minimum(self.running, available)


def rated_power(plant: Plant, name: str) -> float:
    """Roughly the kW that one machine of a component draws at full load, from its own equations."""
    model = plant.system.network.declarations[name]
    power = ca.SX(model.outputs[f"{name}.power"].symbol if f"{name}.power" in model.outputs else 0)
    for freedom in reversed(model.freedoms):
        power = ca.substitute(power, freedom.symbol, freedom.upper)
    count = plant.inputs[plant.machines[name]]
    values = {key: item.start for key, item in (model.states | model.inputs).items()} | {count.name: 1.0}
    values |= {item.symbol.name(): 24.0 if item.default is None else item.default for item in model.disturbances}
    values[model.substep.name()] = plant.step
    for water in model.passages:
        values[water.flow.name()] = (water.design_flow or 0) / max(count.upper, 1)
        values[water.inlet_temp.name()] = _value(water.leaving_temp, values) - _RISE
    return max(_value(power, values), 0.0)


def running_shares(plant: Plant, machines: Iterable[str], settings: np.ndarray) -> np.ndarray:
    """How much runs in each of some settings, by rated power: 0 for nothing, and 1 for the most among them."""
    running = settings @ np.array([rated_power(plant, name) or 1.0 for name in machines])
    return running / (running.max() or 1.0)


def _value(expression: Expr, values: dict[str, float]) -> float:
    symbols = ca.symvar(expression)
    function = ca.Function("value", [ca.vertcat(ca.SX(0, 1), *symbols)], [ca.densify(expression)])
    return float(np.nan_to_num(float(function([values.get(symbol.name(), 0.0) for symbol in symbols]))))


def price_scale(prices: np.ndarray) -> float:
    """The usual size of a price. It is never zero, so that free electricity still leaves the load met."""
    return max(float(np.abs(prices).mean()), 1e-9)
