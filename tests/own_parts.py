"""Stores as a user writes them, with no base class that gives them a role."""

import attrs
import casadi as ca

import dcep
from dcep.components import CP, Bypass, Coil, CoolingTower, EIRChiller, Pump, Valve


@attrs.frozen
class Battery(dcep.Component):
    size: float = dcep.parameter("kWh", default=1000.0, above=0, doc="Usable energy")
    rate: float = dcep.parameter("kW", default=200.0, above=0, doc="Most power")

    def declare(self, model):
        asked = model.input("charging", "kW", lower=-self.rate, upper=self.rate, default=0)
        charge, per_kw = model.state("charge", "1", start=0.5, lower=0, upper=1), model.substep / 3600 / self.size
        power = ca.fmax(ca.fmin(asked, (1 - charge) / per_kw), -charge / per_kw)
        model.advance(charge, charge + power * per_kw)
        model.draws(power, to_water=0)


@attrs.frozen
class Latent(dcep.Component):
    """A store that freezes at 4 degC, below the water that the buildings need."""

    size: float = dcep.parameter("kWh", default=6000.0, above=0, doc="Latent heat")
    start: float = dcep.parameter("1", default=0.5, lower=0, upper=1, doc="Share frozen at first")

    def declare(self, model):
        water, full = model.passage("inlet", "outlet", design_flow=100), 3600 * self.size
        frozen = model.state("frozen", "1", start=self.start, lower=0, upper=1)
        heat = 0.8 * CP * water.flow * (4 - water.inlet_temp)
        heat = ca.fmax(ca.fmin(heat, (1 - frozen) * full / model.substep), -frozen * full / model.substep)
        water.heated_by(heat, state="outlet_temp", start=6)
        model.advance(frozen, frozen + heat * model.substep / full)
        model.holds(-frozen * full)


def with_latent_store(store, **more):
    """Chillers upstream of a store. It freezes only if their setpoint falls and the valve opens together."""
    chillers = EIRChiller(
        capacity=1000, count=2, cop=5.5, settable_setpoint=True, min_supply_temp=1, eir_curve_range=(0, 14, 12, 38)
    )
    components = {
        "chillers": chillers,
        "valve": Valve(position=0),
        "store": store,
        "bypass": Bypass(reversible=True),
        "buildings": Coil(capacity=2000),
        "pump": Pump(design_flow=96, controlled=False),
        "condenser_pump": Pump(design_flow=115),
        "tower": CoolingTower(design_flow=115),
    }
    connections = [
        ["chillers.evaporator_out", "valve.inlet"],
        ["valve.branch", "store.inlet"],
        ["valve.outlet", "store.outlet", "bypass.inlet", "buildings.inlet"],
        ["buildings.outlet", "bypass.outlet", "pump.inlet"],
        ["pump.outlet", "chillers.evaporator_in"],
        ["chillers.condenser_out", "tower.inlet"],
        ["tower.outlet", "condenser_pump.inlet"],
        ["condenser_pump.outlet", "chillers.condenser_in"],
    ]
    return dcep.Plant(components | more, connections)
