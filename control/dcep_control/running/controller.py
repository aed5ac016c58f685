"""What a controller is, and what it is allowed to know."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

Progress = Callable[[str, float], None]  # what is being done, and the share of it that is done


def quietly(task: str, done: float) -> None:
    """Shows no progress."""


class Row(Mapping[str, float]):
    """Numbers by name, which cost nothing until they are read. The names that are read are added to `read`."""

    __slots__ = ("_places", "_read", "_values")

    def __init__(self, places: Mapping[str, int], values: Sequence[float] | np.ndarray, read: set[str]) -> None:
        self._places, self._values, self._read = places, values, read

    def __getitem__(self, name: str) -> float:
        value = float(self._values[self._places[name]])
        self._read.add(name)
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return repr({name: float(self._values[place]) for name, place in self._places.items()})


@attrs.define(eq=False)
class Observation:
    """The present: all that a controller sees at the start of a step."""

    index: int
    time: np.datetime64  # on the local clock
    week_seconds: int  # since Monday began
    load: float  # kW, all buildings together
    wet_bulb: float
    price: float
    last_power: float  # kW over the step before; 0 at the first
    state_vector: np.ndarray  # in the order of the model's `states`
    disturbance_vector: np.ndarray  # likewise for its `disturbances`
    _state_names: tuple[str, ...] = attrs.field(repr=False)
    columns: Mapping[str, float] = attrs.Factory(dict)  # the scenario's present row, whole
    last_outputs: Mapping[str, float] = attrs.field(factory=dict, repr=False)  # of the step before; empty at the first

    @property
    def state(self) -> dict[str, float]:
        """The plant's state by name."""
        return dict(zip(self._state_names, self.state_vector.tolist(), strict=True))


# A scenario that covers the run, or a function of the present and a number of steps that returns scenario columns.
Forecast = Scenario | Callable[[Observation, int], Mapping[str, Any]]


@attrs.frozen(eq=False)
class Context:
    """What a controller is told before it trains or runs."""

    plant: Plant  # its model, which need not be the plant that is simulated
    tariff: Tariff | None = None
    forecast: Forecast | None = None  # only ever what the caller passed
    seed: int = 0
    progress: Progress = quietly
    until: np.datetime64 | None = None  # the start of the last step that is billed, in a run
    price_lag: float = 0.0  # seconds by which an observation's prices are out of date


class Controller:
    """Chooses a plant's inputs, one step at a time. Subclasses override `decide`, and `reset` and `train` at need."""

    sees_future: ClassVar[bool] = False  # if so, a run hands it the scenario itself, and says that it did
    optimises_demand: ClassVar[bool] = False
    reads_forecast: ClassVar[bool] = True  # if not, a forecast that gives the future away casts no doubt on its run
    is_rule_based: ClassVar[bool] = False  # if so, other controllers' savings over rules are measured against it
    other_inputs_from: str | None = None  # the built-in controller that sets the inputs which `decide` leaves out

    @property
    def name(self) -> str:
        """Its name in results."""
        return self.__dict__.get("name") or type(self).__name__

    @name.setter
    def name(self, name: str) -> None:
        self.__dict__["name"] = name

    @property
    def events(self) -> Counter[str]:
        """What it wants a run to report, as steps counted by description. Each run starts it empty."""
        return self.__dict__.setdefault("events", Counter())

    def train(self, context: Context, scenario: Scenario) -> None:
        """Learns from training data."""

    def reset(self, context: Context) -> None:
        """Forgets any earlier run."""

    def decide(self, observation: Observation) -> Mapping[str, float]:
        """A value for each of the plant's inputs by name; for only some, if it has `other_inputs_from`."""
        raise NotImplementedError(f"{type(self).__name__} has no decide method")
