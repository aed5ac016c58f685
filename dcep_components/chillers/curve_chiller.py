"""What chillers described by EnergyPlus's three curves share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import attrs
import casadi as ca
import numpy as np

from dcep_components.base.declaration import Declaration
from dcep_components.base.errors import InputError
from dcep_components.base.parameters import coerce, parameter
from dcep_components.base.units import KW_PER_TON
from dcep_components.base.water import CP, KELVIN, Expr, clip
from dcep_components.chillers.chiller import Chiller
from dcep_components.chillers.trends import Span, wrong_trends

Numbers = tuple[float, ...]

# Representative of a centrifugal machine: the change per kelvin of supply and of condenser water from the reference.
_CAPACITY_SLOPES, _EIR_SLOPES = (0.025, -0.008), (-0.02, 0.022)
# Down to the standard supply and up to the warmest tower water, a clamped curve is flat, as in EnergyPlus. Further out,
# each K beyond its range costs these shares, which give 64% of the capacity and 76% of the COP at -3.9 degC.
_STANDARD_SUPPLY, _WARMEST_TOWER_WATER, _FADE = 6.67, 40.0, 3.0
_CAPACITY_LOSSES, _EIR_GROWTH = (0.05, 0.01), 0.03
_COLDEST_WATER = 3.3  # that any curve of EnergyPlus's data set covers
_LEAST_LIKELY_COP = 1.5
_TREND_KEYS = {"load": "part_load_curve", "lift": "eir_curve", "flow": "eir_curve"}
_MULTIPLIER_HINT = " The curves multiply power, not efficiency."


def _curve(what: str) -> Any:
    doc = f"{what}: coefficients of 1, x, x², y, y², xy (x supply, y condenser water, degC); default generic"
    return parameter("1", default=None, length=(6, 6), doc=doc)


def curve_range(curve: str, default: Numbers = (4.0, 14.0, 12.0, 38.0)) -> Any:
    return parameter("degC", default=default, length=(4, 4), doc=f"Least and most x, then y, of `{curve}`")


def _output(curve: str) -> Any:
    return parameter("1", default=None, length=(2, 2), doc=f"Least and most value of `{curve}`")


@attrs.frozen
class CurveChiller(Chiller):
    """Chillers with curves for capacity, efficiency and part load, which cycle below their minimum part load."""

    idf_kind: ClassVar[str] = "Chiller:Electric:EIR"

    cop: float = parameter("1", above=0, upper=30, doc="Cooling over electricity at the reference point")
    reference_supply_temp: float = parameter("degC", default=6.67, doc="Supply water at the reference point")
    reference_condenser_temp: float = parameter("degC", default=29.44, doc="Entering condenser water there")
    capacity_curve: tuple[float, ...] | None = _curve("Capacity over rated")
    eir_curve: tuple[float, ...] | None = _curve("Electricity per cooling over rated")
    part_load_curve: tuple[float, ...] = parameter(
        "1", default=(0.2, 0.35, 0.45), length=(2, 5), doc="Share of full-load power: polynomial in part load ratio"
    )
    capacity_curve_range: tuple[float, ...] = curve_range("capacity_curve")
    eir_curve_range: tuple[float, ...] = curve_range("eir_curve")
    part_load_curve_range: tuple[float, ...] = parameter(
        "1", default=(0.0, 1.2), length=(2, 2), doc="Least and most part load ratio of `part_load_curve`"
    )
    capacity_curve_output: tuple[float, ...] | None = _output("capacity_curve")
    eir_curve_output: tuple[float, ...] | None = _output("eir_curve")
    part_load_curve_output: tuple[float, ...] | None = _output("part_load_curve")
    min_part_load: float = parameter("1", default=0.1, lower=0, upper=1, doc="Below this part load ratio it cycles")
    min_unloading: float = parameter("1", default=0.1, lower=0, upper=1, doc="Below this ratio its power falls no more")
    max_part_load: float = parameter("1", default=1.0, above=0, upper=2, doc="Most cooling, over its capacity")
    clamp: bool = parameter("1", default=True, doc="Whether the curves' inputs are held within their ranges")
    unmodelled: str = parameter("1", default="", doc="What its IDF record sets in vain; empty silences the warning")

    @classmethod
    def from_idf(cls, path: str | Path, record: str, **parameters: Any) -> Self:
        """The EnergyPlus record of that name. A `capacity` rescales it, flows included."""
        return cls(**cls.idf_parameters(path, record, parameters) | parameters)

    @classmethod
    def idf_parameters(cls, path: str | Path, record: str, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """A record as parameters, with its flows relative to its capacity so that they follow a change in it.

        `given` holds the keys that will override them, which must include an autosized capacity.
        """
        from dcep_components.chillers.idf import read_chiller, unmodelled_fields

        given, fields = given or {}, attrs.fields_dict(cls)
        source = path, record, cls.idf_kind, cls.water_cooled
        found: dict[str, Any] = dict(read_chiller(*source))
        if "capacity" not in found and "capacity" not in given:
            raise InputError(f"{path}: the record '{record}' is autosized. Give its capacity.")
        notes = unmodelled_fields(*source, given)
        flow, condenser_flow = found.pop("design_flow", None), found.pop("condenser_flow", None)
        if flow and "capacity" in found:
            found["design_delta_t"] = found["capacity"] / (CP * flow)
        elif flow and "design_delta_t" not in given:
            found["design_flow"] = flow
        elif not given.keys() & {"design_flow", "design_delta_t"}:
            notes.append("an autosized chilled water flow (give design_delta_t, or the default stands in)")
        if flow and condenser_flow:
            found["condenser_flow_ratio"] = condenser_flow / flow
        elif cls.water_cooled and "condenser_flow_ratio" not in given:
            what = (
                "a condenser flow beside an autosized chilled flow" if condenser_flow else "an autosized condenser flow"
            )
            notes.append(f"{what} (give condenser_flow_ratio, or the default stands in)")
        for key in [key for key in found if key.endswith("_output")]:
            found[key] = tuple(np.clip(found[key], -1e9, 1e9))
        try:
            if (fan_ratio := found.pop("fan_power_ratio", None)) is not None and "fan_power" in fields:
                found["fan_power"] = fan_ratio * coerce(
                    fields["capacity"], given.get("capacity", found.get("capacity"))
                )
            found["unmodelled"] = "; ".join(notes)
            return {key: coerce(fields[key], value) for key, value in found.items()}
        except InputError as error:
            raise InputError(f"{path}: in the record '{record}', {error}") from None

    @property
    def eir_coefficients(self) -> Numbers:
        """`eir_curve`, or the generic one where none is given."""
        return self.eir_curve or self.generic_curves()[1]

    def generic_curves(self) -> tuple[Numbers, Numbers]:
        """The capacity and the EIR curve where none is given. Both are 1 at the reference point."""
        return self._generic(*_CAPACITY_SLOPES), self._generic(*_EIR_SLOPES)

    def full_load_cooling(self, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        """The cooling at a part load ratio of 1."""
        curve = self.capacity_curve or self.generic_curves()[0]
        ratio = self.surface(curve, self.capacity_curve_range, supply_temp, condenser_temp)
        loss = self._derating(supply_temp, condenser_temp)
        return self.capacity * ca.fmax(within(ratio, self.capacity_curve_output), 1e-9) / loss

    def available_cooling(self, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        return self.max_part_load * self.full_load_cooling(supply_temp, condenser_temp)

    def power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        return self.curve_power(cooling, supply_temp, condenser_temp)

    def curve_power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        """The kW that the three curves give."""
        full_load = self.full_load_cooling(supply_temp, condenser_temp)
        curve = self.eir_coefficients
        eir = within(self.surface(curve, self.eir_curve_range, supply_temp, condenser_temp), self.eir_curve_output)
        eir = eir * (1 + _EIR_GROWTH * sum(self._overreach(self.eir_curve_range, supply_temp, condenser_temp)))

        def drawn(full_load: Expr) -> Expr:
            part_load = cooling / full_load
            cycling = ca.fmin(part_load / self.min_part_load, 1) if self.min_part_load else 1
            share = self.part_load_share(self._loading(part_load), supply_temp, condenser_temp)
            return full_load / self.cop * eir * within(share, self.part_load_curve_output) * cycling

        # Lost capacity raises the part load ratio, which at light load would make ice cheaper than chilled water.
        return ca.fmax(drawn(full_load), drawn(full_load * self._derating(supply_temp, condenser_temp)))

    def part_load_share(self, loading: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        """The share of full-load power that it draws at a part load ratio."""
        loading = within(loading, self.loading_range if self.clamp else None)
        return sum(factor * loading**order for order, factor in enumerate(self.part_load_curve))

    @property
    def loading_range(self) -> Numbers:
        """The least and most part load ratio of `part_load_curve`."""
        return self.part_load_curve_range

    def declare_notices(
        self, model: Declaration, running: Expr, cooling: Expr, supply_temp: Expr, condenser_temp: Expr
    ) -> None:
        loading = self._loading(cooling / self.full_load_cooling(supply_temp, condenser_temp))
        ranges = [(loading, self.loading_range)]
        for bounds in (self.capacity_curve_range, self.eir_curve_range):
            ranges += [(supply_temp, bounds[:2]), (condenser_temp, bounds[2:])]
        outside = ca.mmax(ca.vertcat(*(ca.fabs(value - within(value, bounds)) for value, bounds in ranges))) > 1e-6
        what = "clamped to" if self.clamp else "extrapolated beyond"
        model.notice("outside_curves", outside * (running > 0), f"curves were {what} their range")

    def _derating(self, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        colder, hotter = self._overreach(self.capacity_curve_range, supply_temp, condenser_temp)
        return 1 + _CAPACITY_LOSSES[0] * colder + _CAPACITY_LOSSES[1] * hotter

    def _overreach(self, bounds: Numbers, supply_temp: Expr, condenser_temp: Expr) -> tuple[Expr, Expr]:
        """The K of lift, at the cold and at the hot end, that clamping hides when it makes ice or hot water."""
        if not self.clamp:
            return 0.0, 0.0
        # No optimiser can exploit a fixed setpoint, so chilled water at one follows EnergyPlus.
        fixed = self.setpoint if self.setpoint >= _COLDEST_WATER and not self.settable_setpoint else _STANDARD_SUPPLY
        colder = ca.fmax(min(bounds[0], self.reference_supply_temp, _STANDARD_SUPPLY, fixed) - supply_temp, 0)
        hotter = ca.fmax(condenser_temp - bounds[3], 0) * clip((condenser_temp - _WARMEST_TOWER_WATER) / _FADE, 0, 1)
        return colder, hotter

    def _loading(self, part_load: Expr) -> Expr:
        return ca.fmax(part_load, max(self.min_part_load, self.min_unloading))

    def _generic(self, per_supply: float, per_condenser: float) -> Numbers:
        constant = 1 - per_supply * self.reference_supply_temp - per_condenser * self.reference_condenser_temp
        return constant, per_supply, 0.0, per_condenser, 0.0, 0.0

    def surface(self, curve: Numbers, bounds: Numbers, x: Expr, y: Expr) -> Expr:
        if self.clamp:
            x, y = within(x, bounds[:2]), within(y, bounds[2:])
        return curve[0] + x * (curve[1] + curve[2] * x + curve[5] * y) + y * (curve[3] + curve[4] * y)

    def _survey(self) -> tuple[np.ndarray, ...]:
        """Supply and condenser temperature, cooling and power on a grid over the curves' ranges."""
        low, high = (pick(self.capacity_curve_range, self.eir_curve_range) for pick in (np.minimum, np.maximum))
        axes = np.linspace(low[0], high[1], 9), np.linspace(low[2], high[3], 9)
        loads = np.linspace(max(self.min_part_load, 0.01), self.max_part_load, 12)
        supply, condenser, part_load = (ca.DM(axis.ravel()) for axis in np.meshgrid(*axes, loads))
        cooling = part_load * self.full_load_cooling(supply, condenser)
        power = self.curve_power(cooling, supply, condenser)
        return tuple(np.ravel(values.full()) for values in (supply, condenser, cooling, power))

    def faults(self) -> list[tuple[str, str]]:
        faults = super().faults() + self.out_of_order("min_part_load", "max_part_load")
        for key in (key for key in attrs.fields_dict(CurveChiller) if key.endswith(("_curve_range", "_curve_output"))):
            bounds = getattr(self, key) or ()
            if any(least > most for least, most in zip(bounds[::2], bounds[1::2], strict=True)):
                faults.append((key, f"{list(bounds)} has a least value above its most. Swap them."))
        return faults or self.power_faults()

    def power_faults(self) -> list[tuple[str, str]]:
        """A fault if the curves give a negative power."""
        supply, condenser, cooling, power = self._survey()
        if power[at := power.argmin()] < 0:
            key = "eir_curve" if self.eir_curve and (power.reshape(-1, 12) < 0).all(1).any() else "part_load_curve"
            place = f"{cooling[at]:.0f} kW, {supply[at]:.3g} degC supply and {condenser[at]:.3g} degC condenser water"
            return [(key, f"the curves give {power[at]:.3g} kW at {place}. Refit them or narrow their range.")]
        return []

    def warnings(self) -> list[tuple[str, str]]:
        doubts = self._efficiency_doubts()
        for trend, doubt in wrong_trends(self, *self._valid_spans()):
            doubts.append(self.blame(trend, doubt))
        if self.unmodelled:
            doubts.append(("record", f"these are set in the IDF record but not modelled: {self.unmodelled}."))
        return doubts

    def blame(self, trend: str, doubt: str) -> tuple[str, str]:
        """The key that is behind a wrong trend, and the warning."""
        return _TREND_KEYS[trend], doubt + ("" if trend == "flow" else _MULTIPLIER_HINT)

    def _valid_spans(self) -> tuple[Span, Span, Span]:
        """The loads, supply and entering condenser temperatures at which the curves are not clamped."""
        least_load = max(self.min_part_load, self.min_unloading, self.loading_range[0])
        bounds = self.eir_curve_range if self.clamp else (-np.inf, np.inf) * 2
        rise = float(self.condenser_rise(self.capacity)) * self.reads_leaving_temp
        return (least_load, self.max_part_load), (bounds[0], bounds[1]), (bounds[2] - rise / 2, bounds[3] - rise / 2)

    def _efficiency_doubts(self) -> list[tuple[str, str]]:
        if self.cop < _LEAST_LIKELY_COP:
            return [("cop", f"{self.cop:g} is very low. If that is in kW/ton, write {KW_PER_TON / self.cop:.3g}.")]
        supply, condenser, cooling, power = self._survey()
        surplus = power / cooling - (condenser - supply) / (supply + KELVIN)
        if surplus[at := surplus.argmin()] >= 0:
            return []
        place = f"{cooling[at]:.0f} kW, {supply[at]:.3g} degC supply and {condenser[at]:.3g} degC condenser water"
        return [("cop", f"a power of {power[at]:.3g} kW at {place} beats Carnot. Distrust results near it.")]


def within(value: Expr, bounds: Numbers | None) -> Expr:
    return value if bounds is None else clip(value, *bounds)
