"""The DOE-2 and EnergyPlus electric EIR chiller."""

from pathlib import Path
from typing import Any, Self

import attrs
import casadi as ca
import numpy as np

from dcep_components.base.declaration import Declaration
from dcep_components.base.errors import InputError
from dcep_components.base.parameters import coerce, parameter
from dcep_components.base.units import KW_PER_TON
from dcep_components.base.water import CP, KELVIN, Expr, clip
from dcep_components.chillers.chiller import Chiller

Numbers = tuple[float, ...]

# Representative of a centrifugal machine: the change per kelvin of supply and of condenser water from the reference.
_CAPACITY_SLOPES, _EIR_SLOPES = (0.025, -0.008), (-0.02, 0.022)
_LEAST_LIKELY_COP = 1.5
_RANGE = (4.0, 14.0, 12.0, 38.0)


def _curve(what: str) -> Any:
    doc = f"{what}: coefficients of 1, x, x², y, y², xy (x supply, y entering condenser water, degC); default generic"
    return parameter("1", default=None, length=(6, 6), doc=doc)


def _range(curve: str) -> Any:
    return parameter("degC", default=_RANGE, length=(4, 4), doc=f"Least and most x, then y, of `{curve}`")


def _output(curve: str) -> Any:
    return parameter("1", default=None, length=(2, 2), doc=f"Least and most value of `{curve}`")


@attrs.frozen
class EIRChiller(Chiller):
    """Chillers with curves for capacity, efficiency and part load, which cycle below their minimum part load."""

    cop: float = parameter("1", above=0, upper=30, doc="Cooling over electricity at the reference point")
    reference_supply_temp: float = parameter("degC", default=6.67, doc="Supply water at the reference point")
    reference_condenser_temp: float = parameter("degC", default=29.44, doc="Entering condenser water there")
    capacity_curve: tuple[float, ...] | None = _curve("Capacity over rated")
    eir_curve: tuple[float, ...] | None = _curve("Electricity per cooling over rated")
    part_load_curve: tuple[float, ...] = parameter(
        "1", default=(0.2, 0.35, 0.45), length=(2, 4), doc="Share of full-load power: polynomial in part load ratio"
    )
    capacity_curve_range: tuple[float, ...] = _range("capacity_curve")
    eir_curve_range: tuple[float, ...] = _range("eir_curve")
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

    @classmethod
    def from_idf(cls, path: str | Path, record: str, **parameters: Any) -> Self:
        """The `Chiller:Electric:EIR` record of that name. A `capacity` rescales it, flows included."""
        values = cls.idf_parameters(path, record) | parameters
        if "capacity" not in values:
            raise InputError(f"{path}: the record '{record}' is autosized. Give its capacity.")
        return cls(**values)

    @classmethod
    def idf_parameters(cls, path: str | Path, record: str) -> dict[str, Any]:
        """A record as parameters, with its flows relative to its capacity so that they follow a change in it."""
        from dcep_components.chillers.idf import read_chiller

        found: dict[str, Any] = dict(read_chiller(path, record))
        flow, condenser_flow = found.pop("design_flow", None), found.pop("condenser_flow", None)
        if flow and "capacity" in found:
            found["design_delta_t"] = found["capacity"] / (CP * flow)
        elif flow:
            found["design_flow"] = flow
        if flow and condenser_flow:
            found["condenser_flow_ratio"] = condenser_flow / flow
        for key in [key for key in found if key.endswith("_output")]:
            found[key] = tuple(np.clip(found[key], -1e9, 1e9))
        try:
            return {key: coerce(attrs.fields_dict(cls)[key], value) for key, value in found.items()}
        except InputError as error:
            raise InputError(f"{path}: in the record '{record}', {error}") from None

    @property
    def eir_coefficients(self) -> Numbers:
        """`eir_curve`, or the generic one where none is given."""
        return self.eir_curve or self._generic(*_EIR_SLOPES)

    def full_load_cooling(self, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        """The cooling at a part load ratio of 1."""
        curve = self.capacity_curve or self._generic(*_CAPACITY_SLOPES)
        ratio = self.surface(curve, self.capacity_curve_range, supply_temp, condenser_temp)
        return self.capacity * ca.fmax(_within(ratio, self.capacity_curve_output), 1e-9)

    def available_cooling(self, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        return self.max_part_load * self.full_load_cooling(supply_temp, condenser_temp)

    def power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        full_load = self.full_load_cooling(supply_temp, condenser_temp)
        curve = self.eir_coefficients
        eir = _within(self.surface(curve, self.eir_curve_range, supply_temp, condenser_temp), self.eir_curve_output)
        part_load = cooling / full_load
        cycling = ca.fmin(part_load / self.min_part_load, 1) if self.min_part_load else 1
        loading = _within(self._loading(part_load), self.part_load_curve_range if self.clamp else None)
        share = sum(factor * loading**order for order, factor in enumerate(self.part_load_curve))
        return full_load / self.cop * eir * _within(share, self.part_load_curve_output) * cycling

    def declare_notices(
        self, model: Declaration, running: Expr, cooling: Expr, supply_temp: Expr, condenser_temp: Expr
    ) -> None:
        loading = self._loading(cooling / self.full_load_cooling(supply_temp, condenser_temp))
        ranges = [(loading, self.part_load_curve_range)]
        for bounds in (self.capacity_curve_range, self.eir_curve_range):
            ranges += [(supply_temp, bounds[:2]), (condenser_temp, bounds[2:])]
        outside = ca.mmax(ca.vertcat(*(ca.fabs(value - _within(value, bounds)) for value, bounds in ranges))) > 1e-6
        what = "clamped to" if self.clamp else "extrapolated beyond"
        model.notice("outside_curves", outside * (running > 0), f"curves were {what} their range")

    def _loading(self, part_load: Expr) -> Expr:
        return ca.fmax(part_load, max(self.min_part_load, self.min_unloading))

    def _generic(self, per_supply: float, per_condenser: float) -> Numbers:
        constant = 1 - per_supply * self.reference_supply_temp - per_condenser * self.reference_condenser_temp
        return constant, per_supply, 0.0, per_condenser, 0.0, 0.0

    def surface(self, curve: Numbers, bounds: Numbers, x: Expr, y: Expr) -> Expr:
        if self.clamp:
            x, y = _within(x, bounds[:2]), _within(y, bounds[2:])
        return curve[0] + x * (curve[1] + curve[2] * x + curve[5] * y) + y * (curve[3] + curve[4] * y)

    def _survey(self) -> tuple[np.ndarray, ...]:
        """Supply and condenser temperature, cooling and power on a grid over the curves' ranges."""
        low, high = (pick(self.capacity_curve_range, self.eir_curve_range) for pick in (np.minimum, np.maximum))
        axes = np.linspace(low[0], high[1], 9), np.linspace(low[2], high[3], 9)
        loads = np.linspace(max(self.min_part_load, 0.01), self.max_part_load, 12)
        supply, condenser, part_load = (ca.DM(axis.ravel()) for axis in np.meshgrid(*axes, loads))
        cooling = part_load * self.full_load_cooling(supply, condenser)
        power = self.power(cooling, supply, condenser)
        return tuple(np.ravel(values.full()) for values in (supply, condenser, cooling, power))

    def faults(self) -> list[tuple[str, str]]:
        faults = super().faults() + self.out_of_order("min_part_load", "max_part_load")
        for key in (key for key in attrs.fields_dict(EIRChiller) if key.endswith(("_curve_range", "_curve_output"))):
            bounds = getattr(self, key) or ()
            if any(least > most for least, most in zip(bounds[::2], bounds[1::2], strict=True)):
                faults.append((key, f"{list(bounds)} has a least value above its most. Swap them."))
        supply, condenser, cooling, power = self._survey()
        if not faults and power[at := power.argmin()] < 0:
            key = "eir_curve" if self.eir_curve and (power.reshape(-1, 12) < 0).all(1).any() else "part_load_curve"
            place = f"{cooling[at]:.0f} kW, {supply[at]:.3g} degC supply and {condenser[at]:.3g} degC condenser water"
            faults.append((key, f"the curves give {power[at]:.3g} kW at {place}. Refit them or narrow their range."))
        return faults

    def warnings(self) -> list[tuple[str, str]]:
        if self.cop < _LEAST_LIKELY_COP:
            return [("cop", f"{self.cop:g} is very low. If that is in kW/ton, write {KW_PER_TON / self.cop:.3g}.")]
        supply, condenser, cooling, power = self._survey()
        surplus = power / cooling - (condenser - supply) / (supply + KELVIN)
        if surplus[at := surplus.argmin()] >= 0:
            return []
        place = f"{supply[at]:.3g} degC supply and {condenser[at]:.3g} degC condenser water"
        return [("cop", f"a COP of {cooling[at] / power[at]:.3g} at {place} beats Carnot. Distrust results near it.")]


def _within(value: Expr, bounds: Numbers | None) -> Expr:
    return value if bounds is None else clip(value, *bounds)
