"""The ice-on-coil store."""

from typing import Any

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, Expr, clip

_HOUR = 3600.0
_NOMINAL_DIFFERENCE = 10.0  # K, by which the curves scale the brine's difference from 0 degC
_DESIGN_HOURS, _DESIGN_DELTA_T = 4.0, 5.0  # the melt that the default flow is sized for
# A 10 h build with a 2.8 K range: brine enters at -3.9 degC half way, and at -5.6 at the end, as makers specify.
_FREEZE = (0.0, 0.0, 0.0, 0.65, -0.4, 0.0)
_MELT = (0.0, 0.09, -0.15, 0.612, -0.324, -0.216)  # EnergyPlus's example store


def _curve(what: str, share: str, default: tuple[float, ...]) -> Any:
    doc = f"Share {what} an hour: c1 + c2 z + c3 z² + (c4 + c5 z + c6 z²) LMTD / 10 K, z being the share {share}"
    return parameter("1", default=default, length=(6, 6), doc=doc)


@attrs.frozen
class IceStore(Component):
    """Brine below 0 degC makes ice. Warmer brine melts it, and a bypass blends what leaves to the setpoint."""

    capacity: float = parameter("kWh", above=0, upper=1e8, doc="Latent heat of all its ice")
    design_flow: float | None = parameter(
        "kg/s", default=None, above=0, doc="Through it and its bypass; by default what melts it in 4 h at 5 K"
    )
    setpoint: float = parameter("degC", default=7.0, lower=0, upper=30, doc="It melts ice to cool the brine to this")
    settable_setpoint: bool = parameter("1", default=False, doc="Whether `setpoint` is an input, from 0 degC up")
    max_setpoint: float = parameter("degC", default=20.0, lower=0, upper=60, doc="The most of that input")
    freeze_curve: tuple[float, ...] = _curve("frozen", "that is ice", _FREEZE)
    melt_curve: tuple[float, ...] = _curve("melted", "that has melted", _MELT)
    hourly_loss: float = parameter("1", default=0.0003, lower=0, upper=0.1, doc="Share of `capacity` lost in an hour")
    start_level: float = parameter("1", default=0.5, lower=0, upper=1, doc="Share that is ice at first")

    @property
    def rated_flow(self) -> float:
        return self.design_flow or self.capacity / (_DESIGN_HOURS * CP * _DESIGN_DELTA_T)

    def most_freeze(self, level: Expr, heat_rate: Expr, inlet_temp: Expr) -> Expr:
        """The kW of ice that brine makes, at a heat capacity rate in kW/K."""
        return self._transfer(self.freeze_curve, level, heat_rate, ca.fmax(-inlet_temp, 0))

    def most_melt(self, level: Expr, heat_rate: Expr, inlet_temp: Expr) -> Expr:
        """The kW of ice that brine melts with the bypass shut."""
        return self._transfer(self.melt_curve, 1 - level, heat_rate, ca.fmax(inlet_temp, 0))

    def _transfer(self, curve: tuple[float, ...], z: Expr, heat_rate: Expr, difference: Expr) -> Expr:
        """The curve, integrated along the coil so that the outlet needs no iteration. Brine never passes 0 degC."""
        offset, slope = (self.capacity * (c[0] + z * (c[1] + z * c[2])) for c in (curve[:3], curve[3:]))
        conductance = ca.fmax(slope / _NOMINAL_DIFFERENCE, 1e-9 * self.capacity)
        ntu = conductance / heat_rate
        return clip((offset + conductance * difference) * -ca.expm1(-ntu) / ntu, 0, heat_rate * difference)

    def declare(self, model: Declaration) -> None:
        brine = model.passage("inlet", "outlet", design_flow=self.rated_flow)
        ice = model.state("ice", "1", start=self.start_level, lower=0, upper=1)
        setpoint = self.setpoint
        if self.settable_setpoint:
            setpoint = model.input("setpoint", "degC", lower=0, upper=self.max_setpoint, default=self.setpoint)
        whole = self.capacity * _HOUR / model.substep  # the kW that would freeze or melt it all in one sub-step
        lost = ca.fmin(self.hourly_loss * self.capacity, ice * whole)
        wanted = brine.cp * brine.flow * ca.fmax(brine.inlet_temp - setpoint, 0)
        melting = ca.fmin(ca.fmin(wanted, self.most_melt(ice, brine.heat_rate, brine.inlet_temp)), ice * whole - lost)
        freezing = ca.fmin(self.most_freeze(ice, brine.heat_rate, brine.inlet_temp), (1 - ice) * whole + lost)

        brine.heated_by(freezing - melting, state="supply_temp", start=self.setpoint)
        model.advance(ice, ice + (freezing - melting - lost) / whole)
        model.holds(-ice * self.capacity * _HOUR, at=0.0)
        model.gains("ambient_gain", lost)
        model.output("freezing", "kW", freezing)
        model.output("melting", "kW", melting)
        model.output("level", "1", ice)

    def faults(self) -> list[tuple[str, str]]:
        faults = self.out_of_order("setpoint", "max_setpoint") if self.settable_setpoint else []
        for key in ("freeze_curve", "melt_curve"):
            if not any(getattr(self, key)[3:]):
                faults.append((key, "its last three terms are 0, so it ignores the brine's temperature. Fit them."))
        return faults
