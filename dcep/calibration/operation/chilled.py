"""What the chillers did, where the log does not say it of each: how many ran, their cooling and their flow."""

import numpy as np

from dcep.calibration.equipment.chillers import add_fans, balanced_flow, is_fan, logged_cooling, read_run
from dcep.calibration.logs.conversion import Missing
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.operation import counts
from dcep.calibration.operation.meters import CHILLER, CONDENSER, PRIMARY, Meters, Unit
from dcep_assembly.description.faults import owner
from dcep_assembly.plant import Plant
from dcep_components.chillers.chiller import Chiller

_CYCLING = 0.05  # of its full power: a machine that draws less with no load can stand for one that cycles


def complete_chillers(plant: Plant, meters: Meters) -> None:
    """Gives each chiller's log a count of running machines and a cooling, and the plant's log their total."""
    units, whole = meters.of(CHILLER), meters.whole
    in_series = {owner(water) for train in plant.system.flows.trains for water in _chillers_of(train, plant)}
    for unit in units:
        if unit.log.prefix:
            read_run(chiller_of(plant, unit), unit.log, plant)
        unit.log.borrow("dry_bulb", whole)
        if unit.name not in in_series:
            for name in ("supply_temp", "return_temp", "condenser_temp", "condenser_leaving_temp"):
                unit.log.borrow(name, whole)
    own = {unit.name: _cooling(unit.log) for unit in units}
    total = _cooling(whole)
    if units and all(values is not None for values in own.values()):
        summed = np.sum([unit.log.need("cooling") * len(unit.members) for unit in units], axis=0)
        total = summed if total is None else total
        whole.derive("cooling", total, whole.sources.get("cooling", "the chillers' own cooling"))
    elif total is None and (total := whole.find("load")) is not None:
        whole.derive("cooling", total, whole.sources["load"])
    if total is None:
        lack = (
            f"{whole.table.path}: has no usable column for the plant's cooling or load, nor for flow with return_temp "
            "or delta_t. Choose one with --column cooling=HEADER[:UNIT]."
        )
        passed_over = dict.fromkeys(note for note in whole.notes if " is not used. " in note)
        raise Missing("\n".join([lack, *passed_over, whole.contents()]))
    for unit in units:
        _count(plant, meters, unit, total if own[unit.name] is None and len(units) == 1 else None)
    if len(units) == 1:
        add_fans(chiller_of(plant, units[0]), units[0].log, plant)
    _stage_the_rest(plant, units, total)
    _keep_enabled(plant, meters, units)
    _share(plant, meters, [unit for unit in units if own[unit.name] is None], total)


def chiller_of(plant: Plant, unit: Unit) -> Chiller:
    chiller = plant.components[unit.members[0]]
    assert isinstance(chiller, Chiller)
    return chiller


def chilled_flow(log: Log) -> np.ndarray | None:
    """The flow through evaporators: as metered, or from their cooling and their temperatures."""
    if (flow := log.find("flow")) is not None:
        return flow
    cooling, supply, warm = (log.find(name) for name in ("cooling", "supply_temp", "return_temp"))
    fall = log.find("delta_t") if supply is None or warm is None else warm - supply
    if cooling is None or fall is None:
        return None
    return log.derive(
        "flow", balanced_flow(np.where(is_on(cooling), cooling, np.nan), fall, log.cp), "cooling and temperatures"
    )


def _chillers_of(train: list[str], plant: Plant) -> list[str]:
    found = [water for water in train if isinstance(plant.components[owner(water)], Chiller)]
    return found if len(found) > 1 else []


def _cooling(log: Log) -> np.ndarray | None:
    if (cooling := log.find("cooling")) is not None and not any(map(log.chosen, ("return_temp", "delta_t"))):
        return cooling
    if log.find("flow") is None:
        return cooling
    try:
        return logged_cooling(log)
    except Missing:
        return cooling


def _count(plant: Plant, meters: Meters, unit: Unit, total: np.ndarray | None) -> None:
    """From whatever the log has of this unit. `total` is the cooling of all its copies, if it is the only unit."""
    log, chiller, copies = unit.log, chiller_of(plant, unit), len(unit.members)
    if (running := log.find("running")) is not None:
        log.derive("running", running / copies, log.sources["running"])
        return
    power, cooling = log.find("power"), total / copies if total is not None else log.find("cooling")
    headers = log.sources.get("power", "").split("' + '")
    own = [part for part, header in zip(log.parts.get("power", []), headers, strict=False) if not is_fan(header)]
    if power is not None and len(own) > 1:
        found = np.sum([is_on(part) for part in own], axis=0)
        log.derive("running", np.where(np.isnan(power), np.nan, found / copies), "which machines' meters show power")
        return
    sign = cooling if power is None else power
    if sign is None:
        return
    most, on = chiller.count * copies, np.where(np.isnan(sign), np.nan, is_on(sign))
    found, how = on, f"whether it shows {'cooling' if power is None else 'power'}"
    if most > 1 and cooling is None:
        how += ", taking one machine to run"
    elif most > 1 and cooling is not None:
        loading = np.nan_to_num(cooling * copies / chiller.capacity * on)
        found, how = _from_steps(plant, meters, unit, loading, np.nan_to_num(on))
        if how == "" and power is not None:
            warm, cold = log.find("condenser_temp" if chiller.water_cooled else "dry_bulb"), log.find("supply_temp")
            lift = np.zeros(len(log)) if warm is None or cold is None else warm - cold
            found, how = counts.from_power(power, loading, lift, most, log.training)
        elif how == "":
            found, how = np.clip(np.ceil(loading), 1, most), "the load"
    log.derive("running", found * on / copies, how)
    if most > 1:
        log.notes.append(f"The log does not say how many machines ran, so that is inferred from {how}.")


def _from_steps(
    plant: Plant, meters: Meters, unit: Unit, loading: np.ndarray, on: np.ndarray
) -> tuple[np.ndarray, str]:
    """Each constant-flow machine adds a step to the chilled flow, and so to the primary pump's power."""
    chiller, copies = chiller_of(plant, unit), len(unit.members)
    flows, alone = chiller.rated_flow * np.arange(1, chiller.count * copies + 1), len(meters.of(CHILLER)) == 1
    least, evidence = np.clip(np.ceil(loading / 1.3), 1, len(flows)) * on, {}
    if (flow := chilled_flow(unit.log)) is not None:
        evidence["the steps in their flow"] = flow * copies, flows
    elif alone and (flow := chilled_flow(meters.whole)) is not None:
        evidence["the steps in the chilled flow"] = flow, flows
    pumps = meters.of(PRIMARY)
    if alone and len(pumps) == 1 and (power := pumps[0].log.find("power")) is not None:
        draws = plant.components[pumps[0].members[0]].power  # type: ignore[attr-defined]
        evidence[f"the steps in the power of {pumps[0].name}"] = power, np.array([float(draws(each)) for each in flows])
    for how, (values, levels) in evidence.items():
        found = None if chiller.variable_flow else counts.from_levels(values, levels, least, unit.log.training)
        if found is not None:
            return found, how
    return least, ""


def _stage_the_rest(plant: Plant, units: list[Unit], total: np.ndarray) -> None:
    """Machines of which the log says nothing start in the baseline's order, for the cooling that the others leave."""
    order = [str(name) for name in plant.layout.baseline.get("order", ())]
    left, silent = np.where(is_on(total) | np.isnan(total), total, 0), []
    for unit in sorted(units, key=lambda unit: order.index(unit.name) if unit.name in order else len(order)):
        running = unit.log.find("running")
        if running is None:
            silent.append(unit)
        else:
            left = left - running * len(unit.members) * chiller_of(plant, unit).capacity
    for unit in silent:
        chiller, copies = chiller_of(plant, unit), len(unit.members)
        running = np.clip(np.ceil(left / chiller.capacity), 0, chiller.count * copies)
        left = left - running * chiller.capacity
        unit.log.derive("running", running / copies, "the load")
        unit.log.notes.append(
            "The log does not say when it ran, so it is staged on the load. If other machines really ran then, its "
            f"fit is theirs. Give --column {unit.name}.running=HEADER if you can."
        )


def _keep_enabled(plant: Plant, meters: Meters, units: list[Unit]) -> None:
    """A compressor that stops while all its pumps run on is cycling: in the model it runs, with no load."""
    pumps = [unit.log.find("power") for unit in meters.of(PRIMARY, CONDENSER)]
    signs = [is_on(power) for power in pumps if power is not None]
    if not signs or not units or units[0].log.prefix:
        return
    stopped = np.sum([unit.log.need("running") for unit in units], axis=0) == 0
    cycling = stopped & np.all(signs, axis=0)
    last = np.maximum.accumulate(np.where(stopped, 0, np.arange(len(stopped))))
    for unit in units:
        chiller, running = chiller_of(plant, unit), unit.log.need("running")
        idle, full = (float(chiller.steady_power(load, chiller.setpoint, 29.0)) for load in (0.0, chiller.capacity))
        kept = np.where(cycling & (idle < _CYCLING * full), running[last], running)
        if rows := int((kept > running).sum()):
            unit.log.derive("running", kept, unit.log.sources["running"])
            unit.log.notes.append(f"In {rows:,} rows it stopped while its pumps ran on, which counts as cycling.")


def _share(plant: Plant, meters: Meters, units: list[Unit], total: np.ndarray) -> None:
    """Chillers in parallel divide flow and cooling by their design flows. One that runs alone has all the power."""
    everyone, whole = meters.of(CHILLER), meters.whole
    claims = {unit.name: unit.log.need("running") * chiller_of(plant, unit).rated_flow for unit in everyone}

    def portion(unit: Unit, among: list[Unit]) -> np.ndarray:
        return claims[unit.name] / np.maximum(sum(claims[each.name] * len(each.members) for each in among), 1e-9)

    left = total - sum(unit.log.need("cooling") * len(unit.members) for unit in everyone if unit not in units)
    flow, power = chilled_flow(whole), meters.shared[CHILLER].find("power") if CHILLER in meters.shared else None
    if power is not None and len(meters.shared[CHILLER].parts.get("power", ())) > 1:
        whole.notes.append(
            f"{meters.shared[CHILLER].sources['power']} count as one meter, since their headers name no chiller of the "
            f"plant file. Name the chillers as the log does, or give --column {everyone[0].name}.power=HEADER for each."
        )
    for unit in everyone:
        log, whose = unit.log, "" if len(everyone) * len(unit.members) == 1 else "its share of "
        if unit in units:
            log.derive("cooling", left * portion(unit, units), whose + whole.sources["cooling"])
            log.sensors |= {"cooling": whole.sensors["cooling"]} if "cooling" in whole.sensors else {}
        if flow is not None and log.find("flow") is None:
            log.derive("flow", flow * portion(unit, everyone), whose + whole.sources["flow"])
        if power is not None and log.find("power") is None:
            share = portion(unit, everyone) * len(unit.members)
            alone = np.where(share > 0.999, power / len(unit.members), np.where(share > 0, np.nan, 0))
            log.derive("power", alone, f"{meters.shared[CHILLER].sources['power']}, while it runs alone")
            unit.metered = False
