"""Fitting a chiller's power."""

import re
from typing import Any

import attrs
import casadi as ca
import numpy as np
import pandas as pd

from dcep.calibration.equipment.curves import CONDENSER, SUPPLY, curve_plan, grid, loading, obstacles
from dcep.calibration.logs.conversion import Missing, read_column
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.problem import Plan, Problem, Rows, altered, evaluator, free, own_parameters, too_steady
from dcep.readers.tables.headers import fitting, words
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.water import CP
from dcep_components.chillers.chiller import Chiller
from dcep_components.chillers.chiller_bank import ChillerBank
from dcep_components.chillers.curve_chiller import CurveChiller
from dcep_components.towers.tower import Tower

_FLOW, _LEAVING = "condenser_flow", "condenser_leaving_temp"
_PLAUSIBLE_FLOW = (0.2, 2.5)  # over design
_SWING = 3.0  # K from one row to the next, as when ice-making starts: no steady curve describes that
_LEAST_RISE = 0.3  # K
_PLAUSIBLE_COP = (1.0, 25.0)


def _power(
    chiller: Chiller, cooling: Any, supply_temp: Any, condenser_temp: Any, running: Any = 1, flow_ratio: Any = None
) -> Any:
    """Without a flow, `condenser_temp` is the one that the chiller's `power` reads; with one, it is the entering."""
    if flow_ratio is None:
        return running * chiller.power(cooling / running, supply_temp, condenser_temp)
    return running * chiller.steady_power(cooling / running, supply_temp, condenser_temp, flow_ratio)


def chiller_power(chiller: Chiller, log: Log, plant: Plant, known: set[str]) -> Problem:
    if log.offered is None:
        add_fans(chiller, log, plant)
    power, cooling, running = log.need("power"), logged_cooling(log), log.get("running")
    if running is None:
        running = log.derive("running", 1.0, "one machine")
        if chiller.count > 1:
            log.notes.append(
                f"The log is taken to be of one machine of the {chiller.count}. "
                "If it is their total, give --column running=HEADER."
            )
    on = is_on(power) & is_on(cooling) & (running > 0)
    if log.prefix:
        read_run(chiller, log, plant)
    inputs = {"cooling": cooling, SUPPLY: log.need(SUPPLY), "running": running}
    inputs |= _condenser(chiller, log, cooling + chiller.motor_heat_fraction * power, np.where(on, running, np.nan))

    def plan(rows: Rows, measured: np.ndarray) -> Plan:
        cop = rows["cooling"] / measured
        if not _PLAUSIBLE_COP[0] < (usual := np.median(cop)) < _PLAUSIBLE_COP[1]:
            raise InputError(
                f"cooling from {log.sources['cooling']} over power from {log.sources['power']} is a COP of "
                f"{usual:.3g}. Check the columns, and state their units with --column QUANTITY=HEADER:UNIT."
            )
        # A meter's spike must not size the machine.
        rows = {name: values[(cop > usual / 2) & (cop < usual * 1.5)] for name, values in rows.items()}
        each, condenser, ratio = rows["cooling"] / rows["running"], rows[CONDENSER], rows.get("flow_ratio")
        if chiller.reads_leaving_temp and ratio is not None:
            heat = ca.DM(each * (1 + chiller.motor_heat_fraction / usual))
            condenser = condenser + np.ravel(chiller.condenser_rise(heat, ca.DM(ratio)).full())
        varies = ratio is not None and _FLOW in log.sensors and not too_steady(_FLOW, ratio, 0.3)
        rows = {"cooling": each, SUPPLY: rows[SUPPLY], CONDENSER: condenser}
        loads, supplies, condensers = (np.percentile(values, [1, 99]) for values in rows.values())
        log.notes.append(
            f"The fit covers {loads[0]:,.0f} to {loads[1]:,.0f} kW a machine, {supplies[0]:.1f} to {supplies[1]:.1f} "
            f"degC supply and {condensers[0]:.1f} to {condensers[1]:.1f} degC {_cooled_by(chiller)}. Beyond that it "
            "extrapolates."
        )
        sizes = _sizes(chiller, rows, log.notes, "capacity" in known)
        sized = altered(chiller, sizes)
        inner = (
            curve_plan(sized, rows, log.notes, varies) if isinstance(sized, CurveChiller) else _plain_plan(sized, rows)
        )
        return attrs.evolve(inner, changes=lambda values: sizes | inner.changes(values))

    behind = {"power", *inputs, *(word.strip(",") for word in log.sources["cooling"].split())}
    behind |= {_FLOW} if np.any(inputs.get("flow_ratio", 1) != 1) else set()
    behind |= set() if chiller.water_cooled else {"dry_bulb"}
    behind |= {_LEAVING} if chiller.reads_leaving_temp and not log.prefix else set()
    left_out = {}
    if log.prefix or log.offered is not None:  # rows that follow each other in time
        swing = np.abs(np.diff(inputs[SUPPLY])) > _SWING
        left_out["while the supply temperature swings"] = np.append(swing, False) | np.append(False, swing)
    return Problem(
        "power", power, inputs, _power, on, plan, tuple(name for name in log.sources if name in behind), left_out
    )


def add_fans(chiller: Chiller, log: Log, plant: Plant) -> None:
    """In a plant without towers, a meter of fans is of the air-cooled chillers', and their power includes it."""
    has_towers = any(isinstance(part, Tower) for part in plant.components.values())
    if chiller.water_cooled or has_towers or log.prefix or log.chosen("power") or log.find("power") is None:
        return
    if fans := [c for c in log.table.columns if is_fan(c.header) and fitting(c.stated_unit("kW") or "", "kW")]:
        power = log.need("power") + log.share * sum(read_column(log, "power", column) for column in fans)
        log.derive("power", power, " + ".join([*(f"'{column.label}'" for column in fans), log.sources["power"]]))


def is_fan(header: str) -> bool:
    return bool(re.search(r"\bfans?\b", words(header)))


def _cooled_by(chiller: Chiller) -> str:
    return (
        "leaving condenser water"
        if chiller.reads_leaving_temp
        else "condenser water"
        if chiller.water_cooled
        else "air"
    )


def read_run(chiller: Chiller, log: Log, plant: Plant) -> None:
    """Gives a run's states the meaning that sensors have."""
    headers = {column.header.removeprefix(log.prefix) for column in log.table.columns}
    if SUPPLY in headers and not log.chosen(SUPPLY) and plant.layout.settings.outlets != "delay":
        log.derive(SUPPLY, log.of_run(SUPPLY, at_end=True), f"the next row's '{log.prefix}{SUPPLY}'")
    if {CONDENSER, _FLOW} <= headers and not log.chosen(CONDENSER):
        heat = logged_cooling(log) + chiller.motor_heat_fraction * log.need("power")
        log.derive(CONDENSER, _entering_condenser(chiller, log, plant, heat), "the condenser's heat balance")
        log.derive(_LEAVING, log.of_run(CONDENSER, at_end=True), f"the next row's '{log.prefix}{CONDENSER}'")


def _condenser(chiller: Chiller, log: Log, heat: np.ndarray, running: np.ndarray) -> dict[str, np.ndarray]:
    """What the log says of the condenser, as `_power` takes it. `running` is NaN while the machines stand."""
    if not chiller.water_cooled:
        return {CONDENSER: log.need(CONDENSER if log.chosen(CONDENSER) else "dry_bulb")}
    if (
        chiller.reads_leaving_temp
        and not (log.chosen(_FLOW) or log.prefix)
        and (leaving := log.find(_LEAVING)) is not None
    ):
        return {CONDENSER: leaving}
    entering, flow = log.need(CONDENSER), log.find(_FLOW)
    if flow is None and (leaving := log.find(_LEAVING)) is not None:
        balance = balanced_flow(np.where(running > 0, heat, np.nan), leaving - entering)
        flow = log.derive(_FLOW, balance, "the condenser's heat balance")
    if flow is not None:
        ratio = flow / (chiller.rated_condenser_flow * (running if chiller.isolated_condenser else chiller.count))
        usual = float(np.median(ratio[ratio > 0])) if (ratio > 0).any() else 1.0
        if _PLAUSIBLE_FLOW[0] < usual < _PLAUSIBLE_FLOW[1] or log.prefix:
            return {CONDENSER: entering, "flow_ratio": np.where(np.isnan(ratio), usual, ratio)}
        log.notes.append(
            f"The condenser flow from {log.sources[_FLOW]} is {usual:.0%} of the plant file's design flow, so it "
            "is not used. If the machine is of another size, give its design_flow and condenser_flow_ratio with --set."
        )
    if chiller.reads_leaving_temp:
        log.notes.append(f"The condenser is taken to have its design flow. Give {_FLOW} or {_LEAVING} if you can.")
    return {CONDENSER: entering, "flow_ratio": np.ones(len(log))}


def balanced_flow(heat: np.ndarray, rise: np.ndarray, cp: float = CP) -> np.ndarray:
    """The flow of water that `heat` warms by `rise`; NaN where that is too little to tell."""
    flow = pd.Series(heat / (cp * np.where(rise > _LEAST_RISE, rise, np.nan)))
    # Heat and temperatures lag each other when the load moves.
    return flow.rolling(5, center=True, min_periods=1).median().where(np.isfinite(heat)).to_numpy()


def _entering_condenser(chiller: Chiller, log: Log, plant: Plant, heat: np.ndarray) -> np.ndarray:
    """A run holds the water that leaves the condenser, but performance depends on the water that enters."""
    flow, settings, substeps = log.of_run("condenser_flow"), plant.layout.settings, plant.system.substeps
    turnovers = flow * plant.step / (settings.residence_time * chiller.count * chiller.rated_condenser_flow)
    old_water = 0.0 if settings.outlets == "delay" else np.maximum(1 - turnovers / substeps, 0) ** substeps
    settled = (log.of_run(CONDENSER, at_end=True) - old_water * log.of_run(CONDENSER)) / (1 - old_water)
    return settled - heat / (CP * flow)


def logged_cooling(log: Log) -> np.ndarray:
    if "cooling" in log.sources and "cooling" not in log.parts:  # derived already
        return log.need("cooling")
    if log.chosen("cooling") or not any(map(log.chosen, ("flow", "return_temp", "delta_t"))):
        cooling = log.get("cooling")
        if cooling is not None:
            return cooling
    flow = log.get("flow")
    if flow is None:
        log.need("cooling", ", nor for flow with return_temp or delta_t")
        raise Missing(f"{log.table.path}: has no column for flow. Choose one with --column flow=HEADER:UNIT.")
    if log.chosen("delta_t") or log.get("return_temp") is None:
        return log.derive("cooling", log.cp * flow * log.need("delta_t", " or return_temp"), "flow and delta_t")
    fall = log.need("return_temp") - log.need(SUPPLY)
    return log.derive("cooling", log.cp * flow * fall, "flow, return_temp and supply_temp")


def _sizes(chiller: Chiller, rows: Rows, notes: list[str], stated: bool) -> dict[str, float]:
    """A log shows only a lower bound of the capacity, so that changes only where the log contradicts it."""
    most = float(np.percentile(loading(chiller, rows), 99))
    seen = f"One machine makes up to {most:.0%} of its capacity of {chiller.capacity:,.0f} kW in the log"
    remedy = 'Give its rating as in --set "capacity=800 ton".'
    if most > 1.1 and not stated:
        notes.append(
            f"{seen}, so capacity is raised to that. Its design_flow stays {chiller.rated_flow:.3g} kg/s to suit the "
            f"plant's pumps, which may keep it at part load. {remedy} Then set its flow and size the pumps to match."
        )
        return {"capacity": float(f"{most * chiller.capacity:.3g}"), "design_flow": chiller.rated_flow}
    if most > 1.1:
        notes.append(f"{seen}. Check the capacity, and how many machines the log is of.")
    elif most < 0.5:
        notes.append(f"{seen}, so its power at higher loads is a guess. Is it a smaller machine? {remedy}")
    return {}


def _plain_plan(chiller: Chiller, rows: Rows) -> Plan:
    """For the paper's chiller and users' own, whose parameters are plain numbers."""
    parameters, loads = own_parameters(chiller, Chiller), [0.1 * chiller.capacity, chiller.capacity]
    if isinstance(chiller, ChillerBank):
        supply, condenser = obstacles(rows)
        reasons = {"beta2": "", "beta1": condenser, "beta3": supply or condenser}
        sizes = {"beta2": 2.5e-3, "beta1": 0.5, "beta3": 0.15}  # for each kW of capacity
        betas = [free(chiller, name, sizes[name] * chiller.capacity, why) for name, why in reasons.items()]
        parameters, loads = betas + own_parameters(chiller, ChillerBank), [0.0]
    coldest = min(float(np.percentile(rows[CONDENSER], 1)), 25.0)
    supplies = chiller.min_supply_temp, chiller.setpoint
    power = evaluator(_power, grid(loads, supplies, (coldest, chiller.max_condenser_temp)))
    usual = np.median(rows["cooling"]) / 6
    return Plan(parameters, margins=lambda trial: power(trial) / usual - 0.005)
