"""The [schedule] table of a plant file."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dcep_assembly.description.faults import Fault, PlantError
from dcep_assembly.description.layout import Layout, build
from dcep_components.base.errors import InputError
from dcep_components.base.parameters import Parameters, parameter
from dcep_control.rules.settings import Constants, order_faults

MINUTES = 1440
_SPAN = re.compile(r"(\d{1,2})(?::([0-5]\d))?\s*(?:-|–|to)\s*(\d{1,2})(?::([0-5]\d))?")
# The baseline's constants that these controllers use too.
SHARED = tuple(key for key in attrs.fields_dict(Constants) if key not in ("price_window", "price_band", "recovery"))
_TOWER_TEMP = 18.0  # degC; so low that the approach and the chillers' least lift decide


def minutes_of(hours: str) -> np.ndarray:
    """Which minutes of a day lie in spans such as "22:00-06:00, 13-14"."""
    within = np.zeros(MINUTES, bool)
    for span in [] if hours.strip().lower() in ("", "none") else hours.split(","):
        found = _SPAN.fullmatch(span.strip())
        first, last = (60 * int(found[n]) + int(found[n + 1] or 0) for n in (1, 3)) if found else (0, 0)
        if first == last or first >= MINUTES or last > MINUTES:
            raise InputError(f'{span.strip()[:40]!r} is not a span of the day. Write it like "22:00-06:00", or "none".')
        within[np.arange(first, last + MINUTES * (last < first)) % MINUTES] = True
    return within


def _hours(doc: str) -> Any:
    return parameter("1", default=None, doc=doc)


@attrs.frozen
class Sequence(Parameters):
    """The settings of `schedule` and `guideline36`."""

    charge: str | None = _hours("When stores charge on weekdays; by default in the cheap hours")
    discharge: str | None = _hours("When they discharge; by default in the dear hours")
    weekend_charge: str | None = _hours("Likewise at weekends and on the tariff's holidays; by default `charge`")
    weekend_discharge: str | None = _hours("By default `discharge`")
    strategy: str | None = parameter(
        "1",
        default=None,
        choices=("full_storage", "load_levelling"),
        doc="Stores carry all they can in their hours, or flatten the chillers' load; by default from the tariff",
    )
    up_delay: float = parameter("s", default=900.0, lower=0, upper=14_400, doc="Need lasts so long before a start")
    down_delay: float = parameter("s", default=1800.0, lower=0, upper=14_400, doc="And surplus before a stop")
    min_run: float = parameter("s", default=3600.0, lower=0, upper=43_200, doc="After a start, none stops for so long")

    def faults(self) -> list[tuple[str, str]]:
        faults, minutes = [], {}
        for key in ("charge", "discharge", "weekend_charge", "weekend_discharge"):
            try:
                minutes[key] = minutes_of(getattr(self, key) or "")
            except InputError as error:
                faults.append((key, str(error)))
        for days in () if faults else ("", "weekend_"):
            if (both := np.flatnonzero(minutes[f"{days}charge"] & minutes[f"{days}discharge"])).size:
                clash = f"{both[0] // 60:02}:{both[0] % 60:02} is in {days}charge too. Take it out of one of them."
                faults.append((f"{days}discharge", clash))
        return faults


@attrs.frozen
class SequenceSettings:
    """A plant's [schedule] table, with a controller's own settings over it."""

    sequence: Sequence
    constants: Mapping[str, Any]  # over the plant's [baseline] table
    keeps_order: bool


def schedule_faults(layout: Layout, table: Mapping[str, Any]) -> tuple[Sequence, list[Fault]]:
    faults: list[Fault] = []
    own = {key: value for key, value in table.items() if key not in (*SHARED, "order")}
    sequence = build(Sequence, own, ("schedule",), faults, (*SHARED, "order"))
    build(Constants, {key: table[key] for key in SHARED if key in table}, ("schedule",), faults)
    return sequence, faults + order_faults(layout, table, "schedule")


def sequence_settings(layout: Layout, overrides: Mapping[str, Any] | None = None) -> SequenceSettings:
    """The plant's table with `overrides` applied, or a PlantError that lists all its faults."""
    table = dict(layout.schedule) | dict(overrides or {})
    sequence, faults = schedule_faults(layout, table)
    if faults:
        raise PlantError(layout.source, faults)
    usual = {"paper_fans": False, "tower_temp": layout.baseline.get("tower_temp", _TOWER_TEMP)}
    return SequenceSettings(sequence, usual | {k: table[k] for k in (*SHARED, "order") if k in table}, "order" in table)
