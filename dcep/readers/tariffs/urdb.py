"""Reading a tariff from the JSON of OpenEI's Utility Rate Database."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dcep.readers.tariffs.urdb_rates import entries, number, read_rates
from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text
from dcep_control.site.tariff import Tariff
from dcep_control.site.tariff_calendar import DAY

_SIZE_LIMIT = 20_000_000
# The bulk download's names for the API's fields, in lower case.
_ALIASES = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    **{
        f"{kind}{days}sched": f"{kind}{days}schedule"
        for kind in ("energy", "demand")
        for days in ("weekday", "weekend")
    },
}
# Tariff field: the structure, its schedules, and the field with its unit of demand.
_STRUCTURES = {
    "energy": ("energyratestructure", ("energyweekdayschedule", "energyweekendschedule"), ""),
    "flat_demand": ("flatdemandstructure", ("flatdemandmonths",), "flatdemandunit"),
    "time_of_use_demand": ("demandratestructure", ("demandweekdayschedule", "demandweekendschedule"), "demandrateunit"),
}
_NOT_MODELLED = {
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a lookback to earlier months' demand",
    "coincidentratestructure": "a coincident demand charge",
    "demandreactivepowercharge": "a reactive power charge",
}
_BILLED = {
    *(name for structure, schedules, _ in _STRUCTURES.values() for name in (structure, *schedules)),
    *("fixedchargefirstmeter", "fixedmonthlycharge", "mincharge", "minmonthlycharge", "annualmincharge"),
    *("fueladjustmentsmonthly", "demandwindow"),
}
_FREE_TEXT = re.compile(r"description|.*(comments|attrs|keyvals)")
# Identity, dates, who may take the tariff, exports, further meters, and details of features refused when in force.
_NO_CHARGE = re.compile(
    r"_?id|label|ur[il]|name|utility.*|eia.*|source.*|supersedes|supercedes|revisions|.*date|.*update|.*labels"
    r"|peakkw.*|voltage.*|phasewiring|(demand|energy|service)(min|max|hist.*)|.*units?"
    r"|dgrules|.*netmeter.*|.*sell.*|.*export.*|fixedchargeeaaddl|lookback(range|months)|coincident.*sched.*"
)
_SOUNDS_BILLED = re.compile(r"charge|rate|struct|demand|energy|ratchet|lookback|tax|fee|adj|discount|rider|credit")


def read_tariff(path: str | Path) -> Tariff:
    """The one tariff in a file. Features that would change the bill and are not modelled are refused by name."""
    text = read_text(path, _SIZE_LIMIT)
    try:
        return _tariff(_record(text), Path(path).stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
    except (RecursionError, ValueError):
        cause = "its JSON is nested too deeply or holds a number that is too long"
    raise InputError(f"{path}: {cause}. Save the tariff again from the Utility Rate Database, as JSON.")


def _fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object under the API's names, without its empty fields."""
    fields: dict[str, Any] = {}
    for written, value in pairs:
        key = written.strip().lower()
        key = _ALIASES.get(key, key)
        if key in fields and fields[key] != value:
            raise InputError(f"{written} is given twice, with different values. Remove one.")
        if key == "items" or value not in (None, "", [], [[]]):
            fields[key] = value
    return fields


def _record(text: str) -> dict[str, Any]:
    data: Any = text
    while isinstance(data, str):
        data = json.loads(data, object_pairs_hook=_fields)
    if isinstance(data, dict) and "error" in data:
        raise InputError("holds the database's error reply, not a tariff. Check the label and key, and fetch it again.")
    if isinstance(data, dict):
        data = data.get("items", [data])
    if not isinstance(data, list) or not data or not all(isinstance(item, dict) for item in data):
        raise InputError("holds no tariff. Save one from the Utility Rate Database, with detail=full.")
    if len(data) > 1:
        names = [f"'{item.get('name', 'unnamed')}' ({item.get('label', 'no label')})" for item in data[:20]]
        listed = ", ".join(names) + (", ..." if len(data) > len(names) else "")
        raise InputError(f"holds {len(data)} tariffs: {listed}. Keep one, or fetch it alone with getpage=LABEL.")
    return data[0]


def _tariff(record: dict[str, Any], stem: str) -> Tariff:
    notes: list[str] = []
    refused = [f"{key} ({feature})" for key, feature in _NOT_MODELLED.items() if _has_figures(record.get(key))]
    fields: dict[str, Any] = {}
    for key, (structure, schedules, unit_field) in _STRUCTURES.items():
        fields[key] = read_rates(record, structure, schedules, notes)
        if unit_field and fields[key].charged:
            source = unit_field if unit_field in record else "demandunits"
            if str(record.get(source, "kW")).strip().lower() != "kw":
                refused.append(f"{source} (demand in {record[source]})")
    for key, value in record.items():
        known = key in _BILLED or key in _NOT_MODELLED or _NO_CHARGE.fullmatch(key) or _FREE_TEXT.fullmatch(key)
        if not known and _has_figures(value):
            if _SOUNDS_BILLED.search(key):
                refused.append(f"{key} (not a field that dcep knows)")
            else:
                notes.append(f"The tariff's unknown field '{key}' is not billed.")
    if refused:
        raise InputError(
            f"would change the bill, and is not modelled: {'; '.join(dict.fromkeys(refused))}. "
            "Choose another tariff, or remove these fields to bill without them."
        )
    fuel = entries(record.get("fueladjustmentsmonthly", [0] * 12), "fueladjustmentsmonthly", 12)
    adjustments = tuple(number(x or 0, f"fueladjustmentsmonthly[{month}]") for month, x in enumerate(fuel))
    if not any(adjustments) and not any(rates.charged for rates in fields.values()):
        raise InputError("has no energy or demand rates. Save the tariff from the database with detail=full.")
    if not fields["energy"].charged:
        notes.append("The tariff has no energy rates.")
    fixed = _periodic(record, "fixedchargefirstmeter", "fixedchargeunits", {"month": "fixedmonthlycharge"})
    minimum = _periodic(record, "mincharge", "minchargeunits", {"month": "minmonthlycharge", "year": "annualmincharge"})
    if "fixedchargefirstmeter" in record and sum(map(bool, fixed.values())) > 1:
        raise InputError("fixedchargefirstmeter and fixedmonthlycharge both give the fixed charge. Remove one.")
    return Tariff(
        name=str(record.get("name", stem)),
        fuel_adjustments=adjustments,
        demand_window=_window(record),
        fixed_monthly=fixed["month"] + fixed["year"] / 12,
        fixed_daily=fixed["day"],
        minimum_monthly=minimum["month"],
        minimum_daily=minimum["day"],
        minimum_annual=minimum["year"],
        notes=(*notes, *_cautions(record)),
        **fields,
    )


def _has_figures(value: Any) -> bool:
    """Whether a field holds any number but zero. A tier's limit and unit charge nothing by themselves."""
    if isinstance(value, dict):
        return any(_has_figures(item) for key, item in value.items() if key not in ("max", "unit", "sell"))
    if isinstance(value, list):
        return any(map(_has_figures, value))
    if isinstance(value, str):
        return bool(re.fullmatch(r"[-+$\d.,%e ]*", value) and re.search(r"[1-9]", value))
    return bool(value) and not isinstance(value, bool)


def _periodic(record: dict[str, Any], field: str, unit_field: str, older: dict[str, str]) -> dict[str, float]:
    """A charge per day, month and year, from `field` or from the names in older versions of the format."""
    amounts = dict.fromkeys(("day", "month", "year"), 0.0)
    amounts |= {period: number(record.get(name, 0), name) for period, name in older.items()}
    if amount := number(record.get(field, 0), field):
        unit = str(record.get(unit_field, "$/month"))
        period = unit.replace(" ", "").lower().removeprefix("$/")
        if period not in amounts:
            raise InputError(f"{unit_field}: a charge in '{unit}' is not modelled. Use $/day, $/month or $/year.")
        if amounts[period] not in (0, amount):
            raise InputError(f"{field} and {older[period]} disagree. Remove one.")
        amounts[period] = amount
    return amounts


def _window(record: dict[str, Any]) -> int | None:
    minutes = number(record.get("demandwindow", 0), "demandwindow", 0)
    if minutes and (not minutes.is_integer() or DAY % (60 * minutes)):
        raise InputError(f"demandwindow is {minutes:g}. Give whole minutes that divide a day, such as 15.")
    return 60 * int(minutes) or None


def _cautions(record: dict[str, Any]) -> Iterator[str]:
    service = str(record.get("servicetype", "")).lower()
    if service in ("delivery", "energy"):
        yield f"The tariff covers {service} service only; the rest of the supply is billed elsewhere."
    if texts := [key for key, value in record.items() if _FREE_TEXT.fullmatch(key) and re.search(r"\d", str(value))]:
        yield f"Figures in the tariff's free text ({', '.join(texts)}) are not billed. Read it for further charges."
