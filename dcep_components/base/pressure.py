"""What a passage may declare about pressure. All pressures are in kPa."""

import attrs
import casadi as ca

from dcep_components.base.water import Expr

GRAVITY = 9.80665  # m/s2
WORST = "worst"
_CREEP = 1e-3  # of the design flow: below this, a square law turns linear, so that it is smooth through zero


def square_law(flow: Expr, design_flow: Expr, design_drop: float) -> Expr:
    """The pressure lost by a resistance that loses `design_drop` at `design_flow`."""
    ratio = flow / design_flow
    return design_drop * ratio * ca.sqrt((ratio**2 + _CREEP**2) / (1 + _CREEP**2))


@attrs.frozen(eq=False)
class Hold:
    """A pump's control: assembly sets `drive`, from 0 to 1, so that a building has `setpoint` across it."""

    drive: Expr
    setpoint: Expr
    building: str
    lead: str | None  # the component whose drive it shares, in place of a setpoint


@attrs.define(eq=False)
class Pressure:
    """The pressure side of one passage. One that declares nothing loses none."""

    name: str
    design_drop: float | None = None
    drop: Expr = None  # as a function of its own flow, and rising with it; negative in a pump
    typical_flow: Expr = None
    shut: Expr = 0.0
    is_pump: bool = False  # without `drop`, it gives whatever the rest of its circuit takes
    hold: Hold | None = None
    reference: tuple[float, float, float | None] | None = None  # its own, and the circuit's least and most
    heights: tuple[float | None, float | None] = (None, None)  # of its inlet and its outlet, in m
    asked: dict[str, Expr] = attrs.Factory(dict)  # the symbols that assembly must define

    def falls_by(self, drop: Expr, *, typical_flow: Expr, shut: Expr = 0.0) -> None:
        """Loses `drop` from inlet to outlet, heights aside. While `shut` holds, it passes nothing."""
        self.drop, self.typical_flow, self.shut = ca.SX(drop), typical_flow, shut

    def rises_by(self, head: Expr, *, typical_flow: Expr, shut: Expr = 0.0) -> None:
        """Is a pump that adds `head`, which falls as its flow rises. The flow follows from the pressures."""
        self.falls_by(-head, typical_flow=typical_flow, shut=shut)
        self.is_pump = True

    def rises_as_needed(self) -> None:
        """Is a pump whose flow is set, by itself or by others. Its head follows from the flows."""
        self.is_pump = True

    def holds(self, setpoint: Expr, *, building: str = WORST, lead: str | None = None) -> Expr:
        """The drive, from 0 to 1, that holds a differential pressure at a building. Use it in `rises_by`."""
        self.hold = Hold(ca.SX.sym(f"{self.name}:drive"), setpoint, building, lead)
        return self.hold.drive

    def is_fixed_at(self, pressure: float, *, least: float = 0.0, most: float | None = None) -> None:
        """Fixes the gauge pressure at its inlet, and the range that the whole circuit should keep."""
        self.reference = pressure, least, most

    def rise(self) -> Expr:
        """What the water gains from inlet to outlet, heights aside."""
        return self._ask("rise")

    def at_ends(self) -> tuple[Expr, Expr]:
        """The gauge pressures at its inlet and its outlet."""
        return self._ask("inlet"), self._ask("outlet")

    @property
    def has_law(self) -> bool:
        return self.drop is not None or self.design_drop is not None

    @property
    def is_main(self) -> bool:
        """Whether it reports the pressures at its ends, as a pipe with a size does."""
        return "inlet" in self.asked

    @property
    def is_declared(self) -> bool:
        """Whether it asks for pressures in its circuit."""
        return self.has_law or bool(self.asked) or self.reference is not None

    def _ask(self, what: str) -> Expr:
        return self.asked.setdefault(what, ca.SX.sym(f"{self.name}:{what} pressure"))
