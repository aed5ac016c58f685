"""Reading a tariff from the JSON of OpenEI's Utility Rate Database."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dcep.readers.tariffs import urdb_ratchet
from dcep.readers.tariffs.urdb_rates import entries, number, read_rates, read_sell_rates
from dcep_components.base.errors import InputError, nearest, suggest
from dcep_components.base.files import read_text
from dcep_control.site.clock import DAY
from dcep_control.site.tariffs.tariff import Tariff

_SIZE_LIMIT = 20_000_000
# The bulk download's names for the API's fields, in lower case.
_ALIASES = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentrateunits": "coincidentrateunit",
    **dict.fromkeys(("coincidentschedule", "coincidentsched", "coincidentratesched"), "coincidentrateschedule"),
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
    "coincident_demand": ("coincidentratestructure", ("coincidentrateschedule",) * 2, "coincidentrateunit"),
}
_REACTIVE = "demandreactivepowercharge"
# What the database cannot know, and a file may add: see `read_tariff`.
_SITE_KEYS = ("holidays", "earlier_peaks", "market_energy")
_BILLED = {
    *(name for structure, schedules, _ in _STRUCTURES.values() for name in (structure, *schedules)),
    *("fixedchargefirstmeter", "fixedmonthlycharge", "mincharge", "minmonthlycharge", "annualmincharge"),
    *("fueladjustmentsmonthly", "demandwindow", *urdb_ratchet.FIELDS),
}
_FREE_TEXT = re.compile(r"description|.*(comments|attrs|keyvals)")
# Identity, dates, who may take the tariff, rules for exports, and further meters.
_NO_CHARGE = re.compile(
    r"_?id|label|ur[il]|name|utility.*|eia.*|source.*|supersedes|supercedes|revisions|.*date|.*update|.*labels"
    r"|peakkw.*|voltage.*|phasewiring|(demand|energy|service)(min|max|hist.*)|.*units?"
    r"|dgrules|.*netmeter.*|.*sell.*|.*export.*|fixedchargeeaaddl"
)
_SOUNDS_BILLED = re.compile(r"charge|rate|struct|demand|energy|ratchet|lookback|tax|fee|adj|discount|rider|credit")


def read_tariff(
    path: str | Path,
    *,
    holidays: Iterable[Any] | None = None,
    earlier_peaks: Mapping[str, float] | None = None,
    market_energy: bool | None = None,
) -> Tariff:
    """The one tariff in a file. Features that would change the bill and are not modelled are refused by name.

    `holidays` are dates that count as weekends, `earlier_peaks` the meter's kW by month ("2024-06"), and with
    `market_energy` the scenario's price takes the place of the energy rates. The file may hold the same three keys,
    in the record or beside a key `tariff` that names another file.
    """
    given = zip(_SITE_KEYS, (holidays, earlier_peaks, market_energy), strict=True)
    return _read(Path(path), {key: value for key, value in given if value is not None}, may_refer=True)


def _read(path: Path, site: dict[str, Any], *, may_refer: bool) -> Tariff:
    text = read_text(path, _SIZE_LIMIT)
    try:
        record = _record(text)
        site = {key: record.pop(key) for key in _SITE_KEYS if key in record} | site
        if "tariff" not in record or any(structure in record for structure, _, _ in _STRUCTURES.values()):
            return _tariff(record, path.stem, site)
        if others := [key for key in record if key != "tariff"]:
            raise InputError(f"'{others[0]}' cannot stand beside 'tariff'. {suggest(others[0], _SITE_KEYS)}")
        if not (may_refer and isinstance(record["tariff"], str)):
            raise InputError("'tariff' must name the file that holds the rates themselves. Give that file's path.")
        return _read(path.parent / record["tariff"], site, may_refer=False)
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
    beside = {}
    if isinstance(data, dict):
        beside = {key: data[key] for key in _SITE_KEYS if key in data}
        data = data.get("items", [data])
    if not isinstance(data, list) or not data or not all(isinstance(item, dict) for item in data):
        raise InputError("holds no tariff. Save one from the Utility Rate Database, with detail=full.")
    if len(data) > 1:
        names = [f"'{item.get('name', 'unnamed')}' ({item.get('label', 'no label')})" for item in data[:20]]
        listed = ", ".join(names) + (", ..." if len(data) > len(names) else "")
        raise InputError(f"holds {len(data)} tariffs: {listed}. Keep one, or fetch it alone with getpage=LABEL.")
    return data[0] | beside


def _tariff(record: dict[str, Any], stem: str, site: dict[str, Any]) -> Tariff:
    notes: list[str] = []
    refused: list[str] = []
    if not isinstance(market := site.get("market_energy", False), bool):
        raise InputError(f"market_energy is {str(market)[:40]!r}. Give true or false.")
    if not _has_figures(record.get("coincidentratestructure")):
        record.pop("coincidentratestructure", None)  # many records hold an empty one
    fields: dict[str, Any] = {}
    for key, (structure, schedules, unit_field) in _STRUCTURES.items():
        fields[key] = read_rates(record, structure, schedules, notes)
        if unit_field and fields[key].charged:
            source = unit_field if unit_field in record else "demandunits"
            if str(record.get(source, "kW")).strip().lower() != "kw":
                refused.append(f"{source} (demand in {record[source]})")
    for key, value in record.items():
        known = key in _BILLED or key == _REACTIVE or _NO_CHARGE.fullmatch(key) or _FREE_TEXT.fullmatch(key)
        if not known and (meant := nearest(key, _SITE_KEYS)) and meant[:5] == key[:5]:
            raise InputError(f"'{key}' is not a tariff's field. Did you mean '{meant}'?")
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
    if not (fields["energy"].charged or market):
        notes.append("The tariff has no energy rates.")
    fixed = _periodic(record, "fixedchargefirstmeter", "fixedchargeunits", {"month": "fixedmonthlycharge"})
    minimum = _periodic(record, "mincharge", "minchargeunits", {"month": "minmonthlycharge", "year": "annualmincharge"})
    if "fixedchargefirstmeter" in record and sum(map(bool, fixed.values())) > 1:
        raise InputError("fixedchargefirstmeter and fixedmonthlycharge both give the fixed charge. Remove one.")
    ratchet, sell_rates = urdb_ratchet.read_ratchet(record, notes), read_sell_rates(record, notes)
    if ratchet.months and fields["time_of_use_demand"].charged:
        notes.append("The ratchet binds flat demand and kWh/kW tiers. Time-of-use demand is billed without it.")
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
        ratchet=ratchet,
        sell_rates=sell_rates,
        **fields,
        **site,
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
    if _has_figures(record.get(_REACTIVE)):
        yield (
            f"The tariff's reactive power charge ({str(record[_REACTIVE])[:20]} per kVAR) is left out of the bill, "
            "since dcep has no power factor."
        )
    service = str(record.get("servicetype", "")).lower()
    if service in ("delivery", "energy"):
        yield f"The tariff covers {service} service only; the rest of the supply is billed elsewhere."
    if texts := [key for key, value in record.items() if _FREE_TEXT.fullmatch(key) and re.search(r"\d", str(value))]:
        yield f"Figures in the tariff's free text ({', '.join(texts)}) are not billed. Read it for further charges."
