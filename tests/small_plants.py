"""Plants of a user's own machines, which have no baseline and are quick to plan."""

import attrs

import dcep
from dcep.components import CP, Bypass, Coil, Pump, StratifiedTank


@attrs.frozen
class Machine(dcep.Component):
    """Chillers with no role. Their power follows the dry bulb, and a mist lowers it at the price of a pump."""

    cop: float = dcep.parameter("1", default=4.0, above=0, doc="At 30 degC")
    slope: float = dcep.parameter("1", default=0.0, doc="Rise in power for each K")
    mist_kW: float = dcep.parameter("kW", default=0.0, doc="Of its pump, if it has a mist")
    burns: bool = dcep.parameter("1", default=False, doc="Whether it runs on gas")
    always: int = dcep.parameter("1", default=0, doc="Machines that run, if that is no input")
    implicit: bool = dcep.parameter("1", default=False, doc="Whether its power is the root of an equation")

    def declare(self, model):
        running = self.always or model.input("running", "1", lower=0, upper=3, integer=True)
        water = model.passage("inlet", "outlet", design_flow=3000 / (CP * 7))
        model.equation("draws_design_flow", water.flow, running * 1000 / (CP * 7))
        cooling = model.freedom("cooling", "kW", lower=0, upper=1000 * running)
        model.pursue(water.heated_by(-cooling, state="supply_temp", start=6), 6, by=cooling)
        model.loses("heat_rejected", cooling)
        work = (100 * running + 0.9 * cooling) / self.cop
        work *= 1 + self.slope * (model.ambient(30.0) - 30) if self.slope else 1
        if self.mist_kW:
            mist = model.input("mist", "1", lower=0, upper=1, default=0)
            work = work * (1 - 0.1 * mist) + self.mist_kW * mist**2
        if self.implicit:
            root = model.unknown("root", "1", guess=1)
            model.equation("cubic", root**3 + root, (work / 100) ** 3 + work / 100)
            work = 100 * root
        if self.burns:
            model.buys("gas", work, price=0.04)
        model.draws(5 * running if self.burns else work, to_water=0)


def plant_of(machines, stores=None, floating=False, step=1800, **more):
    """Machines in parallel, and tanks beside a decoupler or in its place."""
    pump, stores = Pump(design_flow=140, controlled=False), stores or {}
    across = {} if floating else {"decoupler": Bypass()}
    supply = [f"{name}.outlet" for name in machines] + [f"{name}.cold" for name in stores]
    back = [f"{name}.inlet" for name in machines] + [f"{name}.warm" for name in stores]
    connections = [
        [*supply, *(f"{name}.inlet" for name in across), "pump.inlet"],
        ["pump.outlet", "buildings.inlet"],
        ["buildings.outlet", *(f"{name}.outlet" for name in across), *back],
    ]
    buildings = Coil(capacity=4000, design_supply_temp=6, design_delta_t=7, max_return_temp=17)
    components = machines | stores | across | {"pump": pump, "buildings": buildings} | more
    return dcep.Plant(components, connections, step=step, residence_time=step / 2)


def tank(size, flow, **more):
    return StratifiedTank(size=size, max_flow=flow, cold_temp=6, warm_temp=13, **more)
