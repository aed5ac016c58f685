"""Which rows of a log are fitted and scored."""

import numpy as np

from dcep.calibration.logs.log import Log
from dcep.calibration.problem import Problem
from dcep_components.base.errors import InputError

FEWEST_ROWS = 30
_STUCK_ROWS, _STUCK_TIME = 12, np.timedelta64(4, "h")
_COMMANDS = ("running", "speed", "fan_speed", "air_flow")  # no sensors, and often held for days


def usable_rows(problem: Problem, log: Log) -> np.ndarray:
    """The positions of the running rows that the equation should describe. A note counts all the others."""
    complete = np.isfinite([problem.measured, *problem.inputs.values()]).all(axis=0)
    sensors = {name: log.sensors[name] for name in problem.sensors if name in log.sensors}
    blank = np.isnan([*sensors.values(), np.zeros(len(log))]).any(axis=0)
    causes = {"with a missing value": blank | (problem.running & ~complete), "not running": ~problem.running}
    rows = np.flatnonzero(complete & problem.running)
    causes["with a stuck sensor"] = np.zeros(len(log), bool)
    # A simulation has no sensors, and holds values exactly.
    for name in [name for name in sensors if name not in _COMMANDS and not log.prefix]:
        causes["with a stuck sensor"][_stuck(name, problem, log, rows)] = True
    keep, counts = np.ones(len(log), bool), []
    for cause, wrong in (causes | dict(problem.left_out)).items():
        if count := (keep & wrong).sum():
            counts.append(f"{count:,} {cause}")
        keep &= ~wrong
    account = f"{keep.sum():,} of {len(log):,} rows are usable{'; left out: ' if counts else ''}{', '.join(counts)}"
    if keep.sum() < FEWEST_ROWS:
        raise InputError(f"{account}. A fit needs {FEWEST_ROWS}: check the columns, or give a longer log.")
    log.notes.append(f"{problem.target}: {account}.")
    return np.flatnonzero(keep)


def repeats(
    values: np.ndarray, rows: np.ndarray, clock: np.ndarray | None, least: np.timedelta64 = _STUCK_TIME
) -> list[np.ndarray]:
    """The long stretches of `rows` in which a sensor repeats one value."""
    return [
        stretch
        for stretch in np.split(rows, np.flatnonzero(np.diff(values[rows])) + 1)
        if len(stretch) >= (2 * _STUCK_ROWS if clock is None else _STUCK_ROWS)
        and (clock is None or np.median(np.diff(clock[stretch])) * len(stretch) >= least)
    ]


def _stuck(name: str, problem: Problem, log: Log, rows: np.ndarray) -> np.ndarray:
    """The rows to leave out because a sensor repeats one value for hours."""
    values = log.sensors[name]
    stretches = repeats(values, rows, log.clock)
    if name == "power" or (name == "flow" and list(problem.inputs) == ["flow"]):
        # A machine at a fixed speed holds both its power and its flow, so one is stuck only if the other moves.
        other = next(iter(problem.inputs.values())) if name == "power" else problem.measured
        stretches = [s for s in stretches if np.ptp(np.percentile(other[s], [10, 90])) > 0.1 * np.median(other[s])]
    if not stretches:
        return rows[:0]
    stuck, longest = np.concatenate(stretches), max(stretches, key=len)
    regulated = name in ("supply_temp", "condenser_flow") or (
        name == "flow" and len(problem.inputs) > 1 and name != problem.target
    )
    kept = name != "power" and (regulated or len(stuck) > 0.8 * len(rows))
    note = (
        f"{log.sources[name]} looks stuck in {len(stuck):,} rows ({len(stuck) / len(rows):.0%} of those running), "
        f"longest at {values[longest[0]]:.4g} {log.quantities[name].unit} from {log.table.place(longest[0])}. "
    )
    log.notes.append(note + ("They are kept, since it may really be held there." if kept else "They are left out."))
    return rows[:0] if kept else stuck
