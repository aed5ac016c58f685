"""A plant's own operation as a yardstick: as the model replays it, and as it was metered."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.calibration.operation.meters import PLANT
from dcep.calibration.operation.plant_log import FLAT_PRICE, PlantLog, longest_stretch, read_log
from dcep.calibration.operation.weather import NoWeather, when
from dcep.calibration.whole.replay import GUIDELINE_14, drawn, hourly, replayed
from dcep.readers.tables import vocabulary
from dcep_assembly.description.faults import listing
from dcep_assembly.equations.step import COOLING, POWER
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.running.loop import check_fit
from dcep_control.running.run import Run
from dcep_control.site.columns import AVAILABLE, LOAD, MIN_LEVEL
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

NAME = "as-run"
_OTHER_LOAD = 0.25  # the root mean square by hour, over the mean, by which a scenario's load may miss the log's
_OTHER_PEAK = 0.1
_NOTABLE_UNMET, _TRIMS = 1e-5, 3


def is_of_log(option: str) -> bool:
    """Whether a choice of column can only be meant for a log, and not for a scenario beside it."""
    if "." in option:
        return not option.endswith((AVAILABLE, MIN_LEVEL, ".load", f".{LOAD}"))
    return option in {*PLANT, *vocabulary.TOWER, *vocabulary.PUMP} - {"load", "price", "wet_bulb", "dry_bulb"}


def read_beside(plant: Plant, path: str | Path, has_scenario: bool, **options: Any) -> PlantLog:
    """Reads a log, which needs no weather of its own beside a scenario."""
    try:
        return read_log(plant, path, **options)
    except NoWeather:
        if not has_scenario:
            raise
        return read_log(plant, path, **options | {"columns": {**options.get("columns", {}), "wet_bulb": "20 degC"}})


def replay_as_run(
    plant: Plant,
    source: PlantLog | str | Path,
    scenario: Scenario | None,
    tariff: Tariff | None,
    initial: Mapping[str, Any] | None,
    solver: str,
) -> tuple[Run, Scenario, dict[str, Any]]:
    """The replay of a log, with the scenario and the start that other controllers must share with it."""
    log = source if isinstance(source, PlantLog) else read_beside(plant, source, scenario is not None)
    check_fit(f"The log '{log.scenario.name}'", log.plant.inputs, log.plant.states, plant)
    if log.scenario.step != plant.step:
        raise InputError(f"{log.scenario.name}: was read for a plant with another step. Read it for this one.")
    caveats = [f"Its sensors: {fault}" for fault in log.faults]
    if scenario is not None:
        caveats += log.scenario.notes
        log = _within(log, scenario)
    elif not log.has_price and tariff is None:
        log = _noted(log, f"No price was given, so each kWh costs {FLAT_PRICE:g}, and a saving is one of energy.")
    _refuse_long_gap(log)
    start = log.initial() | dict(initial or {})
    run = replayed(plant, log, tariff, start, solver)
    asked = run[LOAD].sum()
    # The real plant delivered that load. Charging the replay for a miss would pass the model's error off as a saving.
    for _ in range(_TRIMS):
        if (run.summary["unmet_fraction"] or 0) > _NOTABLE_UNMET:
            log = attrs.evolve(log, scenario=log.scenario.with_columns(**{LOAD: np.clip(run[COOLING], 0, run[LOAD])}))
            run = replayed(plant, log, tariff, start, solver)
    if (left_out := asked - run[LOAD].sum()) > 0:
        share = f"{left_out / asked:.3%}"
        log = _noted(log, f"The replay misses {share} of the load, so no run is asked for that.")
        run = attrs.evolve(run, scenario=attrs.evolve(run.scenario, notes=log.scenario.notes))
    metered = _metered(run, log, caveats)
    return (
        attrs.evolve(run, name=NAME, provenance={**run.provenance, "metered": metered, "caveats": caveats}),
        log.scenario,
        start,
    )


def _noted(log: PlantLog, note: str) -> PlantLog:
    return attrs.evolve(log, scenario=attrs.evolve(log.scenario, notes=(*log.scenario.notes, note)))


def _refuse_long_gap(log: PlantLog) -> None:
    first, steps = longest_stretch(log.filled)
    if (seconds := steps * log.scenario.step) > log.max_gap:
        raise InputError(
            f"{log.scenario.name}: has a gap of {duration_text(seconds)} from {when(log.scenario.clock[first])}. Cut "
            f"the log or the scenario there, or have it bridged with --max-gap {np.ceil(seconds / 3600):.0f}h."
        )


def _within(log: PlantLog, scenario: Scenario) -> PlantLog:
    """The log's commands and meters over the steps that it shares with a scenario, which takes the place of its own."""
    own = log.scenario
    zoned = own.utc_offset is not None and scenario.utc_offset is not None
    logged, wanted = (
        each.clock.astype(np.int64) - (each.utc_offset if zoned and each.utc_offset is not None else 0)
        for each in (own, scenario)
    )
    rows = np.searchsorted(np.maximum.accumulate(logged), wanted + own.step / 2, "right") - 1
    (shared,) = np.nonzero((rows >= 0) & (wanted < logged[-1] + own.step / 2))
    if not len(shared):
        raise InputError(
            f"{own.name} runs from {when(own.clock[0])} to {when(own.clock[-1])}, and {scenario.name} from "
            f"{when(scenario.clock[0])} to {when(scenario.clock[-1])}. Give a scenario of the log's own days, or none."
        )
    period = slice(shared[0], shared[-1] + 1)
    rows, common = rows[period], scenario[period]
    _, loads = hourly(common.clock, ~log.filled[rows], {"log": own.columns[LOAD][rows], "own": common.columns[LOAD]})
    if (miss := np.linalg.norm(loads["log"] - loads["own"])) > _OTHER_LOAD * np.linalg.norm(loads["own"]):
        raise InputError(
            f"{scenario.name}: its load differs from that in {own.name} by {miss / len(loads['own']) ** 0.5:,.0f} kW "
            "in a typical hour, so the log's commands were not made for it. Check its units and times, or leave it out."
        )
    within = attrs.evolve(
        log,
        scenario=common,
        commands={name: values[rows] for name, values in log.commands.items()},
        states={name: values[rows] for name, values in log.states.items()},
        power=None if log.power is None else log.power[rows],
        filled=log.filled[rows],
        estimated=log.estimated[rows],
    )
    note = f"Only the {duration_text(len(common) * common.step)} of {scenario.name} that {own.name} covers are run."
    return within if len(common) == len(scenario) else _noted(within, note)


def _metered(run: Run, log: PlantLog, caveats: list[str]) -> dict[str, Any] | None:
    """The scores of the meters' own power, and how far the replay is from it."""
    usable = np.zeros(len(log.filled), bool) if log.power is None else np.isfinite(log.power) & ~log.filled
    modelled = drawn(run, log.metered)
    _, means = hourly(run.scenario.clock, usable, {"meter": log.power if usable.any() else modelled, "model": modelled})
    if log.power is None or not means["meter"].sum() > 0:
        caveats.append("The log has no power, so nothing checks the replay. Give --column power=HEADER if you can.")
        return None
    outputs = run.outputs.copy()
    outputs[:, list(run.plant.outputs).index(POWER)] += np.where(usable, log.power - modelled, 0)
    scores = attrs.evolve(run, outputs=outputs).summary
    errors = (means["meter"] - means["model"]) / means["meter"].mean()
    cv_rmse, nmbe = float(np.sqrt(np.mean(errors**2))), float(errors.mean())
    passes = cv_rmse <= GUIDELINE_14[0] and abs(nmbe) <= GUIDELINE_14[1]
    caveats.append(
        f"Savings are measured against this replay of the log, not against the meter. By hour it misses the meter by a "
        f"CV(RMSE) of {cv_rmse:.1%} and an NMBE of {nmbe:+.1%}, {'within' if passes else 'OUTSIDE'} ASHRAE Guideline "
        f"14's {GUIDELINE_14[0]:.0%} and {GUIDELINE_14[1]:.0%}."
        + ("" if passes else " Fit the plant with `dcep calibrate PLANT all LOG` before you trust a saving.")
    )
    if abs(run.summary["peak_kW"] / scores["peak_kW"] - 1) > _OTHER_PEAK:
        caveats.append(
            f"The replay peaks at {run.summary['peak_kW']:,.0f} kW and the meter at {scores['peak_kW']:,.0f} kW, so do "
            "not rely on a saving in demand charges."
        )
    lacking = [name for name in run.plant.components if f"{name}.power" in run.columns and name not in log.metered]
    lacking += [f"{(~usable).sum():,} steps"] if not usable.all() else []
    if lacking:
        caveats.append(f"The metered figures take the model's power where the log has none: {listing(lacking)}.")
    return {key: scores[key] for key in ("bill", "energy_kWh", "peak_kW", "kw_per_ton")} | {
        "cv_rmse": cv_rmse,
        "nmbe": nmbe,
    }
