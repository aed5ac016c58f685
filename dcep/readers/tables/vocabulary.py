"""The quantities that a scenario or a log may hold, and the headers that stand for them."""

import math
import re

import attrs

from dcep.readers.tables.headers import PER_KWH, Column, fitting, key, words
from dcep_components.base.units import is_usual
from dcep_control.site.columns import CARBON, DRY_BULB, EXPORT_PRICE, KINDS, MAX_POWER, SITE, WET_BULB


@attrs.frozen
class Quantity:
    unit: str
    patterns: tuple[str, ...] = ()  # for the words of a header, the surest first
    unless: str = "^$"
    limits: tuple[float, float] = (-1e7, 1e7)
    example: str = ""  # a unit that it often comes in, for messages
    seldom_above: float = math.inf  # a temperature that is mostly above this is in Fahrenheit


def _all(*parts: str) -> str:
    return "".join(rf"(?=.*\b(?:{part})\b)" for part in parts)


_POWER = "power|k ?we?|watts?|electric|electricity"
_FLOW = "flow|flowrate|gpm|lps|cmh|kg s|l s|m3 h"
_SPEED = "speed|hz|freq|frequency|vfd|vsd|rpm"
_CHILLER = r"chillers?|starter|compressor|chh|ch ?\d*"
_PUMP = r"pumps?|chw?p\d*|c[dw]p\d*|cds|chs"
_TOWER = r"towers?|fans?|ct\d*"
_CHILLED = "chilled|chw|evap|evaporator"
_CONDENSER = "cond|condenser|cw|cdw"
_IN, _OUT = "entering|inlet|in|ewt", "leaving|outlet|out|lwt"
_NOT_POWER = "ton|tons|rt|tr|cooling|load|heat|rejected|factor|percent|pct|kwh|energy|price"
_NOT_TEMP = rf"\b(?:{_FLOW}|{_POWER}|pressure|delta|dt|refrigerant|approach|air|valve)\b"
_CHILLED_SUPPLY = (_all(_CHILLED, f"supply|{_OUT}"), r"\b(?:t ?chws|chwst?|lchwt?)\b")
_COLD_CONDENSER = (_all(_CONDENSER, _IN), _all(_CONDENSER, "supply"), r"\b(?:ecwt?|t? ?cd?wst?|cdlo)\b")
_WARM_CONDENSER = (_all(_CONDENSER, _OUT), _all(_CONDENSER, "return"), r"\b(?:lcwt?|t? ?cd?wrt?|cdhi)\b")


def _power(own: str, others: str) -> Quantity:
    return Quantity("kW", (_all(_POWER, own), _all(_POWER)), rf"\b(?:{_NOT_POWER}|{others}|tot|plant)\b")


def _water(*patterns: str, unless: str = "^$", seldom_above: float = 48.0) -> Quantity:
    return Quantity("degC", patterns, f"{_NOT_TEMP}|{unless}", (-15.0, 65.0), seldom_above=seldom_above)


_RUNNING = Quantity("1", (r"\brunning\b|^(?:n|num|number of) (?:chillers|cells)|^(?:chillers|cells) on$",), "hours|amp")

_COOLING = Quantity(
    "kW",
    (
        r"\b(?:cooling|building|total|plant|chw|chilled water) ?(?:load|demand)",
        r"\bcooling\b",
        r"^(?:rt|tr|tons?|tonnage)$",
        r"load\b|\b(?:tons?|rt|tonnage|q ?evap)\b",
        r"\bdemand\b",
    ),
    r"\b(?:percent|pct|part|ratio|factor|limit|tower|temp\w*|flow|electric\w*|heating|per (?:ton|rt)|kw (?:ton|rt))\b"
    r"|(?<!district )cooling water",
    example="RT",
)
_DRY_BULB = Quantity(
    "degC",
    (
        r"dry ?bulb|\b(t ?db|dbt?|oat)\b",
        r"\b(outside|outdoor|ambient|air|oa)( air)? ?temp",
        r"^(temp|temperature|tmp[cf])( 2 ?m)?( (deg ?)?[cfk])?$",
    ),
    r"\b(?:water|daily|monthly|supply|return|zone|room|mixed)\b",
    (KINDS[DRY_BULB].low, KINDS[DRY_BULB].high),
    "degF",
    48.0,
)
_WET_BULB = Quantity(
    "degC",
    (r"wet ?bulb(?! globe)|\b(?:t ?wb|wbt?)\b",),
    r"\b(?:depression|daily|monthly)\b",
    (KINDS[WET_BULB].low, KINDS[WET_BULB].high),
    "degF",
    33.0,
)

CHILLER = {
    "power": _power(_CHILLER, f"{_PUMP}|{_TOWER}"),
    "cooling": _COOLING,
    "supply_temp": _water(*_CHILLED_SUPPLY, r"^supply (?:water )?temp|^supply [cf]$", seldom_above=36.0),
    "condenser_temp": _water(*_COLD_CONDENSER, _all(_CONDENSER, r"temp\w*"), unless=_all(f"return|{_OUT}")),
    "running": _RUNNING,
    "flow": Quantity("kg/s", (_all(_FLOW, _CHILLED), _all(_FLOW)), _all(f"{_CONDENSER}|{_TOWER}|air")),
    "return_temp": _water(
        _all(_CHILLED, f"return|{_IN}"), r"\b(?:t ?chwr|chwrt?|echwt?)\b", r"^return (?:water )?te", seldom_above=36.0
    ),
    "delta_t": Quantity("K", (r"^(?:chw )?(?:delta ?(?:t|chw)|dt)\b",), limits=(-30.0, 30.0)),
    "dry_bulb": _DRY_BULB,
    "condenser_leaving_temp": _water(*_WARM_CONDENSER, seldom_above=55.0),
    "condenser_flow": Quantity("kg/s", (_all(_FLOW, f"{_CONDENSER}|{_TOWER}"),), _all("air")),
}
PUMP = {
    "power": _power(_PUMP, f"{_CHILLER}|{_TOWER}"),
    "flow": Quantity("kg/s", (_all(_FLOW, _PUMP), _all(_FLOW)), _all("air")),
    "speed": Quantity("1", (_all(_SPEED, _PUMP), _all(_SPEED)), _all(f"{_CHILLER}|{_TOWER}|wind"), (0.0, 1.25)),
}
TOWER = {
    "power": _power(_TOWER, f"{_CHILLER}|{_PUMP}"),
    "fan_speed": Quantity(
        "1",
        (_all(_SPEED, _TOWER), _all("fans?", "output|command|percent|pct"), _all(_SPEED)),
        _all(f"{_CHILLER}|{_PUMP}|{_POWER}|wind"),
        (0.0, 1.25),
    ),
    "air_flow": Quantity("kg/s", (r"\bair ?(?:mass )?flow",)),
    "running": attrs.evolve(_RUNNING, unless=f"hours|{_all(_CHILLER)}"),
    "heat_rejected": Quantity("kW", (r"\breject|^heat\b",)),
    "flow": Quantity("kg/s", (_all(_FLOW, f"{_CONDENSER}|{_TOWER}"), _all(_FLOW)), _all(f"{_CHILLED}|air")),
    "inlet_temp": _water(_all(_TOWER, _IN), *_WARM_CONDENSER, _all(f"{_IN}|hot"), unless=_all(_CHILLED)),
    "supply_temp": _water(
        _all(_TOWER, f"supply|{_OUT}"), *_COLD_CONDENSER, _all(f"supply|cold|{_OUT}"), unless=_all(_CHILLED)
    ),
    "wet_bulb": _WET_BULB,
}
COIL = {
    "flow": Quantity("kg/s", (_all(_FLOW),), _all(f"{_CONDENSER}|{_TOWER}|air")),
    **{name: CHILLER[name] for name in ("cooling", "supply_temp", "return_temp", "delta_t")},
}
# In the log of a whole plant, a meter or a drive belongs to the equipment that its header names.
ROLES = {
    "chiller": _all(_CHILLER),
    "tower": _all(_TOWER),
    "primary pump": _all(r"p?chw?p\d*") + "|" + _all("pumps?", f"{_CHILLED}|primary") + r"(?!.*\bsecondary\b)",
    "secondary pump": _all(r"chs|s(?:chw?)?p\d+|schw?p") + "|" + _all("pumps?", "secondary|distribution"),
    "condenser pump": _all(r"c[dw]p\d*|cdwp\d*|cds") + "|" + _all("pumps?", _CONDENSER),
}
STATUS = Quantity("1", (r"^(?:ch|chiller|ct|cell|tower|fan) ?\d+\w?$", _all("status|on|run")), r"hours|amp|\btime")
ANY_POWER = Quantity("kW", (_all(_POWER),), _all(_NOT_POWER))
TOTAL_POWER = Quantity("kW", (_all(_POWER, "tot|total|plant"),), _all(f"{_NOT_POWER}|{_CHILLER}|{_PUMP}|{_TOWER}|site"))

ELECTRIC = re.compile(
    rf"\b(?:electric\w*|kwe|amps?|volt\w*)\b|{_all(f'{_POWER}|kilowatts?|kwh', f'{_CHILLER}|{_PUMP}|{_TOWER}')}"
)
PLAIN_WORDS = re.compile(
    r"(?:^|\b(?:value|values|reading|load|demand|cooling|price|prices|cost|rate|lmp|tariff|temp|temperature|bulb|point|"
    r"wetbulb|drybulb|dewpoint|t?[wd]bt?|t?dpt?|oat|humidity|rh|pressure|power|site|meter))$"
)
SCENARIO = {
    "load": attrs.evolve(_COOLING, limits=(0.0, math.inf)),
    "price": Quantity(
        PER_KWH,
        (r"\bprice|\btotal lmp", r"\b(lb?mp|rrp|usep|spp|tariff|preis|prix)\b|\b(per|eur|usd) [km]wh"),
        r"\b(?:export|sell|gas|steam|water|carbon|co2)\b",
        (-math.inf, math.inf),
        "EUR/MWh",
    ),
    "wet_bulb": _WET_BULB,
    "dry_bulb": _DRY_BULB,
    "dew_point": Quantity("degC", (r"dew ?p(oin)?t|\b(dew|t ?dp|dpt|dwpt)\b",), limits=(-80.0, 40.0), example="degF"),
    "humidity": Quantity(
        "1",
        (r"relative ?humidity|\b(rh|relh|rhum)\b", r"(?<!specific )(?<!absolute )humidity(?! ratio)"),
        limits=(0.001, 1.05),
        example="%",
    ),
    "pressure": Quantity(
        "kPa",
        (r"^((station|surface|atmospheric|barometric|air) )?pressure( \w+)?$",),
        r"\b(?:msl|sea)\b",
        (50.0, 110.0),
        "hPa",
    ),
}
# Sought only in a file that is given for that column.
FURTHER = {
    SITE: Quantity("kW", (r"\b(?:site|other|net)\b",), example="MW"),
    MAX_POWER: Quantity("kW", (r"\b(?:cap|limit|max)\b",), example="MW"),
    CARBON: Quantity("kg/kWh", (r"carbon|\bco2|intensity|\bmoer\b|emission",), example="g/kWh"),
    EXPORT_PRICE: Quantity(PER_KWH, (r"\b(?:export|sell|feed in)\b", *SCENARIO["price"].patterns), example="EUR/MWh"),
}
_NOT_A_READING = r"\b(?:set ?point|sp|alarm|flags?|quality|source|uncert\w*|currency|units?$)\b"


def _may_be_cooling(columns: list[Column]) -> list[Column]:
    """Without columns in a unit of another kind and, beside one in tons, without those that state no unit."""
    units = {column: column.stated_unit("kW") or column.stated_unit("kWh") or "" for column in columns}
    columns = [c for c, unit in units.items() if not is_usual(unit) or fitting(unit, "kW") or fitting(unit, "kWh")]
    in_tons = [c for c in columns if re.fullmatch(r"(?i)(us)?(rt|tr|tons?r?)", units[c])]
    in_tons = [column for column in in_tons if not re.search(_COOLING.unless, words(column.header))]
    return [column for column in columns if units[column]] if in_tons else columns


def candidates(name: str, quantities: dict[str, Quantity], columns: list[Column]) -> list[Column]:
    """The columns whose headers fit a quantity best."""
    quantity = quantities[name]
    own = rf"{words(name).replace(' ', ' ?')}(?: (?:kw|kg s|l s|gpm|tons?|rt|(?:deg ?)?[cfk]|pct|per kwh))?"
    if quantity.patterns == _COOLING.patterns:
        columns = _may_be_cooling(columns)
    if exact := [column for column in columns if re.fullmatch(own, words(column.name))]:
        return exact
    named = {column: words(column.name) for column in columns if key(column.name) not in map(key, quantities)}
    patterns = quantity.patterns
    whole_plant = any(re.search(pattern, text) for pattern in _CHILLED_SUPPLY for text in named.values())
    if name == "flow" and whole_plant and quantities is not CHILLER:
        patterns = patterns[:1]  # a flow that names no equipment may be that of the other circuit
    fit = {
        column: text
        for column, text in named.items()
        if not re.search(rf"{_NOT_A_READING}|{quantity.unless}", text)
        and (quantity.unit == "1" or not re.search(r"\bstatus\b", text))
        and not (quantity.unit == "kW" and re.search(r"%|(?i:kw ?/)", column.header))
    }
    found = ([column for column, text in fit.items() if re.search(pattern, text)] for pattern in patterns)
    return next(filter(None, found), [])
