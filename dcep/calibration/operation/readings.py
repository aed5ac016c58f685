"""A plant's log, row by row, with all that follows from its columns."""

from typing import Self

import attrs
import numpy as np

from dcep.calibration.logs.log import time_order
from dcep.calibration.operation.chilled import chilled_flow, chiller_of, complete_chillers
from dcep.calibration.operation.condensing import complete_condensers, full_flow, total
from dcep.calibration.operation.meters import CHILLER, COIL, CONDENSER, PRIMARY, SECONDARY, Meters, deal
from dcep.calibration.operation.weather import complete_weather
from dcep.readers.times.timeline import Times
from dcep_assembly.equations.loads import load_shares
from dcep_assembly.plant import Plant


@attrs.frozen(eq=False)
class Readings:
    """What a log says of a plant. Every array has the log's rows, earliest first."""

    plant: Plant
    times: Times  # in the file's order, which tells the two autumn hours apart
    order: np.ndarray
    meters: Meters
    faults: list[str]  # of the weather's sensors

    @classmethod
    def of(cls, plant: Plant, times: Times, held_out: int | None = None) -> Self:
        """Whatever is inferred on the way learns only from the rows before `held_out`."""
        order = time_order(times)
        ordered = times.rows(order)
        meters = deal(plant, ordered.table, ordered.clock, len(order) if held_out is None else held_out)
        with np.errstate(divide="ignore", invalid="ignore"):
            complete_chillers(plant, meters)
            complete_condensers(plant, meters)
            _complete_chilled_pumps(plant, meters)
            _complete_coils(plant, meters)
            faults = complete_weather(plant, meters, ordered)
        return cls(plant, times, order, meters, faults)

    def notes(self) -> list[str]:
        """What was assumed, each after the component that it concerns."""
        notes = [
            *self.times.notes,
            *(note for log in (self.meters.whole, *self.meters.shared.values()) for note in log.notes),
        ]
        for unit in self.meters.units:
            notes += [f"{unit.name}: {note}" for note in unit.log.notes if note not in notes]
        return list(dict.fromkeys(notes))

    def power(self) -> tuple[np.ndarray | None, tuple[str, ...], str]:
        """The metered power, the components that it covers, and its source."""
        whole, parts, covered, sources = self.meters.whole, [], [], []
        if (power := whole.find("power")) is not None:
            return power, tuple(self.plant.components), whole.sources["power"]
        for role, log in self.meters.shared.items():
            if (power := log.find("power")) is not None:
                parts.append(power)
                covered += [member for unit in self.meters.of(role) for member in unit.members]
                sources.append(log.sources["power"])
        for unit in self.meters.units:
            if unit.members[0] not in covered and unit.metered and (power := unit.log.find("power")) is not None:
                parts.append(power * len(unit.members))
                covered += unit.members
                sources.append(unit.log.sources["power"].partition(", shared by")[0])
        return np.sum(parts, axis=0) if parts else None, tuple(covered), " + ".join(sources)


def _complete_chilled_pumps(plant: Plant, meters: Meters) -> None:
    """The flow of each pump that sets its own: as metered, from its speed, or what the running chillers need."""
    chillers = meters.of(CHILLER)
    design = total(chillers, lambda unit: unit.log.need("running") * chiller_of(plant, unit).rated_flow)
    for role in (PRIMARY, SECONDARY, CONDENSER):
        pumps = [unit for unit in meters.of(role) if f"{unit.members[0]}.flow" in plant.inputs]
        rated = total(pumps, lambda unit: full_flow(plant.components[unit.members[0]]))
        for unit in (unit for unit in pumps if unit.log.find("flow") is None):
            log, full = unit.log, full_flow(plant.components[unit.members[0]])
            if role in meters.shared:
                log.borrow("speed", meters.shared[role])
            speed, flow = log.find("speed"), chilled_flow(meters.whole) if role != CONDENSER else None
            source = meters.whole.sources.get("flow")
            if speed is not None and len(pumps) == 1 and role != CONDENSER and not (speed > 0).any():
                log.notes.append(f"{log.sources['speed']} is always 0, but the plant file needs this pump's flow.")
                speed = None
            if flow is None and role == PRIMARY:
                flow, source = total(chillers, lambda unit: chilled_flow(unit.log)), "the chillers' flows"
            if flow is not None and design is not None and (role == PRIMARY or speed is None):
                # A flow meter that is logged only while a compressor runs says nothing of its pauses.
                flow = np.where(design > 0, np.where(flow > 0, flow, np.nan), 0 if role == PRIMARY else flow)
                log.derive("flow", flow * full / rated, str(source))
            elif speed is not None:
                log.derive("flow", speed * full, f"{log.sources['speed']} times the design flow")
            elif design is not None and role != CONDENSER:
                log.derive("flow", design * full / rated, "the running chillers' design flow")
                log.notes.append("Nothing shows its flow, so that is taken to be the running chillers' design flow.")


def _complete_coils(plant: Plant, meters: Meters) -> None:
    """A meter on the pump that serves all the buildings shows their delta-T together, so each takes its share."""
    coils, pumps, whole = meters.of(COIL), meters.of(SECONDARY), meters.whole
    followers = [unit for unit in pumps if f"{unit.members[0]}.flow" not in plant.inputs]
    flow = total(followers, lambda unit: unit.log.find("flow")) if len(pumps) == 1 else None
    shares = load_shares(plant.system.disturbances)
    for unit in coils:
        if (sensed := unit.log.find("sensed_temp")) is not None:  # in a run, this is what the valve acted on
            unit.log.derive("supply_temp", sensed, unit.log.sources["sensed_temp"])
        unit.log.borrow("supply_temp", whole)
        is_metered = unit.log.find("flow") is not None
        if (is_metered and len(shares) == 1) or (flow is not None and not is_metered):
            share, load = shares[f"{unit.members[0]}.load_kW"], "cooling" if whole.find("load") is None else "load"
            if not is_metered:
                unit.log.derive("flow", flow * share, f"its share of {followers[0].log.sources['flow']}")  # type: ignore[operator]
            if unit.log.find("cooling") is None and (load == "load" or not stores_move(plant, meters)):
                unit.log.derive("cooling", whole.need(load) * share, f"its share of {whole.sources[load]}")


def stores_move(plant: Plant, meters: Meters) -> bool:
    """If they do, the chillers' cooling is not the buildings' load."""
    stores = [unit.log for unit in meters.units if unit.members[0] in plant.stores]
    return any(log.find(name) is not None for log in stores for name in ("flow", "level"))
