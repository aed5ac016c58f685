"""Which columns of a plant's log belong to which component."""

import contextlib
import re
from collections.abc import Iterator, Mapping

import attrs
import casadi as ca
import numpy as np

from dcep.calibration.component import is_fittable, quantities_of
from dcep.calibration.logs.log import Log, run_prefix
from dcep.calibration.logs.sensing import is_energy
from dcep.readers.tables import vocabulary
from dcep.readers.tables.headers import PER_KWH, Column, key, words
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import Quantity, candidates
from dcep_assembly.plant import Plant
from dcep_components.base.component import Component
from dcep_components.base.errors import InputError, suggest
from dcep_components.chillers.chiller import Chiller
from dcep_components.distribution.centrifugal_pump import CentrifugalPump
from dcep_components.distribution.coil import Coil
from dcep_components.towers.tower import Tower

CHILLER, TOWER, COIL, CENTRIFUGAL = "chiller", "tower", "coil", "centrifugal"
PRIMARY, SECONDARY, CONDENSER = "primary pump", "secondary pump", "condenser pump"

# What the log says of the plant as a whole. Its water temperatures and flows are those of all the chillers together.
PLANT = {name: quantity for name, quantity in vocabulary.CHILLER.items() if name != "running"} | {
    "power": vocabulary.TOTAL_POWER,
    "load": Quantity("kW", (r"^(?:building|campus|district) (?:cooling )?(?:load|demand)",), limits=(0.0, 1e8)),
    "wet_bulb": vocabulary.TOWER["wet_bulb"],
    "price": Quantity(PER_KWH, (r"^price\b",)),
}
_OWN = ("power", "speed", "fan_speed", "air_flow", "running", "heat_rejected")  # never the plant's, whatever the header
_STATUS_WORDS = ("", "status", "on", "run", "runstatus")

_ENERGY = r"\b(?:energy|consumption|[km]? ?wh)\b"
_NOT_ELECTRIC = r"(?i)/|(?<![a-z])(?:per|tons?|tonh|rt|trh|rth|[km]*btu)"
_KINDS = (("ch", "chlr", "chiller"), ("ct", "tower", "cooling tower"))  # one word for another, before a number
_ASIDE = r"\b(?:tes|tank|storage|bypass|decoupler|make ?up|blow ?down)\b"
_SECONDARY = r"\b(?:schw|sec|secondary)\b"
# Headers that need name no component, if only one has that quantity.
_SOLE = {
    "dp_setpoint": r"\b(?:dp|diff\w* press\w*) (?:set ?point|sp|stpt)\b",
    "level": r"^(?:(?:tes|tank|storage|ice) )+(?:level|charge|soc|state of charge)\b",
}

Offers = dict[str, list[Column]]


@attrs.define(eq=False)
class Unit:
    """A component, or identical copies that the log does not tell apart. Its log is that of one copy."""

    name: str
    members: tuple[str, ...]
    role: str  # empty for equipment that has no fit
    log: Log
    metered: bool = True  # whether any power in its log is from a meter of its own


@attrs.frozen(eq=False)
class Meters:
    """A table's columns, dealt out."""

    whole: Log
    units: list[Unit]
    shared: dict[str, Log]  # by role: the columns that cover several different components at once

    def of(self, *roles: str) -> list[Unit]:
        return [unit for unit in self.units if unit.role in roles]

    def logs(self) -> Iterator[Log]:
        yield from (self.whole, *self.shared.values(), *(unit.log for unit in self.units))

    def unclaimed_power(self) -> list[str]:
        """The columns of power that nothing took."""
        sources = " ".join(source for log in self.logs() for source in log.sources.values())
        meters = candidates("power", {"power": vocabulary.ANY_POWER}, [_spelt(c) for c in self.whole.table.columns])
        return [c.label for c in meters if f"'{c.label}'" not in sources and not run_prefix(self.whole.table, c.label)]


def deal(plant: Plant, table: Table, clock: np.ndarray, held_out: int) -> Meters:
    """Gives each component the columns that the user chose for it, that name it, or that name its role."""
    names, duties = _unit_names(plant, table), _roles(plant)
    roles = duties | {name: CENTRIFUGAL for name, part in plant.components.items() if isinstance(part, CentrifugalPump)}
    quantities = {name: _quantities(plant, plant.layout.members(name)[0]) for name in names}
    choices = _choices(table.options.columns, quantities, plant)
    taken = set()
    for choice in table.options.columns.values():
        for part in (choice, *choice.split("+")):
            with contextlib.suppress(InputError):
                taken.add(table.column(part.strip()).position)
    free = [column for column in table.columns if column.position not in taken]
    tags = {name: _tag(name, loosely=_is_one_machine(plant, name)) for name in names}
    owners = {column: _named_in(column, tags) for column in free}

    def log(name: str, known: dict[str, Quantity], offered: Offers) -> Log:
        own = attrs.evolve(table, options=attrs.evolve(table.options, columns=choices.get(name, {})))
        share, prefix = 1 / len(plant.layout.members(name) or [name]), run_prefix(table, name)
        owner = f"{name}." if name else ""
        made = Log(own, known, clock, [], prefix, offered=offered, owner=owner, share=share, held_out=held_out)
        made.fill(plant, next(iter(plant.layout.members(name) or roles), ""))  # the first role is a chiller's
        return made

    units = []
    for name in names:
        members = tuple(plant.layout.members(name))
        offered = _by_name(name, quantities[name], [column for column in free if owners[column] == name], table)
        units.append(Unit(name, members, roles.get(members[0], ""), log(name, quantities[name], offered)))
    offered_already = {c.position for unit in units for found in (unit.log.offered or {}).values() for c in found}
    rest = [c for c in free if c.position not in offered_already and not _is_variable(c, plant)]
    for quantity, pattern in _SOLE.items():
        if len(having := [unit for unit in units if quantity in unit.log.quantities]) == 1:
            _offer(having[0], {quantity: [c for c in rest if re.search(pattern, words(c.name))]})
    rest = [c for c in rest if not _is_aside(c, owners[c] in plant.stores)]
    shared = {}
    for role in vocabulary.ROLES:
        peers = [unit for unit in units if unit.role == role]
        on_curves = [unit for unit in units if duties.get(unit.members[0]) == role]
        if len(sole := peers or on_curves) == 1:
            _offer(sole[0], _by_role(role, sole[0].log.quantities, rest, table))
        elif peers:
            known = quantities_of(plant.components[peers[0].members[0]])
            shared[role] = log(role, known, _by_role(role, known, rest, table))
            shared[role].owner = f"{peers[0].name}."
    whole = {name: candidates(name, PLANT, [_spelt(c) if name == "power" else c for c in rest]) for name in PLANT}
    # A secondary flow is not the chillers', but a log with no other measure of cooling has only that to go by.
    has_cooling = whole["cooling"] or whole["load"] or any("cooling" in (unit.log.offered or {}) for unit in units)
    secondary = [unit for unit in units if duties.get(unit.members[0]) == SECONDARY]
    beyond = [c for c in rest if secondary and has_cooling and re.search(_SECONDARY, words(c.name))]
    whole["flow"] = candidates("flow", vocabulary.CHILLER, [c for c in rest if c not in beyond])
    if len(secondary) == 1:
        _offer(secondary[0], {"flow": candidates("flow", vocabulary.CHILLER, beyond)})
    for name, found in whole.items():  # a run's totals carry no unit
        is_run = any(unit.log.prefix for unit in units) and [column.label for column in found] == [name]
        rest = [attrs.evolve(c, unit=PLANT[name].unit) if is_run and c.label == name else c for c in rest]
    plants = log("", PLANT, {name: _originals(found, rest) for name, found in whole.items()})
    for each in (*shared.values(), *(unit.log for unit in units)):
        each.whole = plants
    return Meters(plants, units, shared)


def _offer(unit: Unit, offers: Offers) -> None:
    """Columns for the quantities that have none yet."""
    unit.log.offered = offers | {name: found for name, found in (unit.log.offered or {}).items() if found}


def _is_aside(column: Column, of_store: bool) -> bool:
    """Whether it tells of water that is not the chillers', though it may look so: 'TES flow', 'Tank tons'."""
    text = words(column.name)
    return bool(of_store or re.search(_ASIDE, text)) and not re.search(r"\b(?:pumps?|chillers?|power|total)\b", text)


def _is_one_machine(plant: Plant, name: str) -> bool:
    part = plant.components.get(name)
    return part is not None and getattr(part, "count", 1) == 1


def _tag(name: str, *, loosely: bool = False) -> str:
    """A pattern for a name among a header's words: ch1 is also 'CH-1' and 'CH_01', and loosely 'Chiller 1'."""
    parts = re.findall(r"\d+|[^\d ]+", words(name))
    pattern = ""
    for before, part, after in zip(["", *parts], parts, [*parts[1:], ""], strict=False):
        kind = next((kind for kind in _KINDS if loosely and part in kind and after.isdecimal()), (part,))
        gap = "" if not before else " " if before.isdecimal() and part.isdecimal() else " ?"
        pattern += gap + (f"0*{int(part)}" if part.isdecimal() else f"(?:{'|'.join(kind)})")
    return rf"\b{pattern}\b" if parts else "(?!)"


def _unit_names(plant: Plant, table: Table) -> list[str]:
    """Copies stay together if they are alike, and no header or choice names one of them."""
    mentioned = [words(text) for text in (*table.options.columns, *(c.header for c in table.columns))]
    together = {
        copy: group
        for group, copies in plant.layout.groups.items()
        if all(plant.components[copy] == plant.components[copies[0]] for copy in copies)
        and not any(re.search(tag, text) for tag in map(_tag, copies) for text in mentioned)
        for copy in copies
    }
    return list(dict.fromkeys(together.get(name, name) for name in plant.components))


def _roles(plant: Plant) -> dict[str, str]:
    """A pump on a tower's circuit is a condenser pump. One that no chiller's flow has to pass is a secondary pump."""
    network, parts = plant.system.network, plant.components
    roles = {name: CHILLER for name, part in parts.items() if isinstance(part, Chiller)}
    roles |= {name: TOWER for name, part in parts.items() if is_fittable(part) and isinstance(part, Tower)}
    roles |= {name: COIL for name, part in parts.items() if is_fittable(part) and isinstance(part, Coil)}
    pumps = [name for name, part in parts.items() if is_fittable(part) and name not in roles]
    pumps += [name for name, part in parts.items() if isinstance(part, CentrifugalPump)]
    warm = {number for name, number in network.circuit_of.items() if name.endswith(".condenser_flow")}
    warm |= {network.circuit_of[f"{name}.flow"] for name, role in roles.items() if role == TOWER}
    passing = [*pumps, *(name for name, role in roles.items() if role == CHILLER)]
    flows = ca.vertcat(ca.SX(0, 1), *(network.passages[f"{name}.flow"].flow for name in passing))
    moved_by = np.array(ca.DM(plant.system.function("flows", [flows]).jac_sparsity(0, 1), 1)) > 0
    with_chillers = moved_by[len(pumps) :].any(axis=0)
    for name, inputs in zip(pumps, moved_by, strict=False):
        is_warm = network.circuit_of[f"{name}.flow"] in warm
        roles[name] = CONDENSER if is_warm else PRIMARY if (inputs & with_chillers).any() else SECONDARY
    if PRIMARY not in roles.values():
        roles = {name: PRIMARY if role == SECONDARY else role for name, role in roles.items()}
    return roles


def _quantities(plant: Plant, member: str) -> dict[str, Quantity]:
    """What calibration reads of a component, and then its other inputs and states."""
    component: Component = plant.components[member]
    model = plant.system.network.declarations[member]
    variables = (
        model.inputs | model.states | {n: v for n, v in model.outputs.items() if n.endswith((".level", ".power"))}
    )
    own = {name.partition(".")[2]: Quantity(variable.unit or "1") for name, variable in variables.items()}
    own |= {"power": vocabulary.ANY_POWER} if "power" in own else {}
    return own | (quantities_of(component) if is_fittable(component) else {})


def _choices(
    columns: Mapping[str, str], quantities: Mapping[str, Mapping[str, Quantity]], plant: Plant
) -> dict[str, dict[str, str]]:
    """The user's choices by component. The plant's own are under the empty name."""
    choices: dict[str, dict[str, str]] = {}
    for option, choice in columns.items():
        name, _, quantity = option.rpartition(".")
        if name:
            owners = (
                [name] if name in quantities else [each for each in plant.layout.members(name) if each in quantities]
            )
            if not owners:
                raise InputError(f"--column {option}=...: there is no component '{name}'. {suggest(name, quantities)}")
            if quantity in ("wet_bulb", "dry_bulb", "load") and quantity not in quantities[owners[0]]:
                owners = [""]
            elif quantity not in quantities[owners[0]]:
                raise InputError(f"--column {option}=...: no such quantity. {suggest(quantity, quantities[owners[0]])}")
            elif len(owners) > 1 and quantities[owners[0]][quantity].unit in ("kW", "kg/s"):
                raise InputError(f"--column {option}=...: its copies are told apart. Name one, such as {owners[0]}.")
        elif quantity in (*PLANT, "time", "dew_point", "humidity", "pressure"):
            owners = [""]
        else:
            owners = [each for each, known in quantities.items() if quantity in known]
            if not owners:
                raise InputError(f"--column {option}=...: there is no such quantity. {suggest(quantity, PLANT)}")
            if len(owners) > 1:
                raise InputError(f"--column {option}=...: say whose it is, as in --column {owners[0]}.{option}=HEADER.")
        for owner in [*owners, *([""] if quantity in ("wet_bulb", "dry_bulb") else [])]:
            choices.setdefault(owner, {})[quantity] = choice
    return choices


def _named_in(column: Column, tags: Mapping[str, str]) -> str:
    """The component with the longest name that a header holds. Its own spelling wins over another."""
    text = words(column.name)
    found = [name for name, tag in tags.items() if re.search(tag, text)]
    return max(found, key=lambda name: (f" {words(name)} " in f" {text} ", len(name)), default="")


def _is_variable(column: Column, plant: Plant) -> bool:
    return "." in column.name and column.name.partition(".")[0] in plant.components


def _spelt(column: Column, without: str = "") -> Column:
    """A column under the header that is matched: less a component's name, and with a unit of power as a word."""
    text = " ".join(re.sub(f"(?:^plant )?{_tag(without, loosely=True)}", "", words(column.name), count=1).split())
    is_power = re.search(r"(?i)[(\[](?:k?w|mw|watts)[)\]]", column.header)
    if is_energy(column) and not re.search(_NOT_ELECTRIC, column.header):
        return attrs.evolve(column, header=f"{re.sub(_ENERGY, '', text)} kw".strip())
    if "%" in column.header or "/" in column.header:
        return attrs.evolve(column, header=f"{text} ({'%' if '%' in column.header else 'kW/'})")
    return attrs.evolve(column, header=f"{text} kw".strip() if is_power else text)


def _originals(found: list[Column], columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.position in {each.position for each in found}]


def _by_name(name: str, quantities: dict[str, Quantity], columns: list[Column], table: Table) -> Offers:
    """From headers such as 'small.power' or 'Condenser pump speed (Hz)'."""
    spelt = [_spelt(column, name) for column in columns]
    offers = {quantity: _originals(candidates(quantity, quantities, spelt), columns) for quantity in quantities}
    if "running" in quantities and not offers["running"]:
        offers["running"] = _originals(
            [c for c in spelt if key(c.name) in _STATUS_WORDS and _is_switch(c, table)], columns
        )
    for quantity, found in offers.items():
        # The end of a variable's own name is no unit, whatever it looks like.
        exact = [column for column in columns if column.header == f"{name}.{quantity}"]
        offers[quantity] = [attrs.evolve(c, unit=quantities[quantity].unit) for c in exact] or found
    return {quantity: found for quantity, found in offers.items() if found}


def _by_role(role: str, quantities: dict[str, Quantity], columns: list[Column], table: Table) -> Offers:
    """From headers such as 'kW_CDS', 'CHW pump speed' or 'Chiller 2 status'."""

    def says(column: Column, role: str) -> bool:
        return bool(re.search(vocabulary.ROLES[role], words(column.name)))

    fitting = [_spelt(column) for column in columns if says(column, role)]
    wanted = [name for name in quantities if name in _OWN or (name == "flow" and role.endswith("pump"))]
    offers = {name: _originals(candidates(name, quantities, fitting), columns) for name in wanted}
    if role == CHILLER:
        offers["running"] = offers["running"] or [column for column in columns if key(column.name) == "running"]
    if role == TOWER:
        offers |= {name: candidates(name, quantities, columns) for name in ("supply_temp", "inlet_temp")}
    if "running" in quantities and not offers["running"]:
        others = [other for other in vocabulary.ROLES if other != role]
        switches = _originals(candidates("status", {"status": vocabulary.STATUS}, fitting), columns)
        offers["running"] = [c for c in switches if _is_switch(c, table) and not any(says(c, o) for o in others)]
    return offers


def _is_switch(column: Column, table: Table) -> bool:
    values = table.numbers(attrs.evolve(column, unit="1"), "1").values
    return bool(np.isfinite(values).any() and np.isin(values[np.isfinite(values)], (0, 1)).all())
