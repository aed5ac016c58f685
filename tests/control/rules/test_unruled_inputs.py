"""A run says that an input was left at its default only where the rules left it there."""

import attrs
import pytest

import dcep
from dcep.components import Pipe


@attrs.frozen
class Dials(Pipe):
    def declare(self, model):
        super().declare(model)
        for name in ("one", "other"):
            model.input(name, "1", lower=0, upper=1, default=0)


class SetsOne(dcep.Controller):
    other_inputs_from = "baseline"

    def decide(self, observation):
        return {"supply_header.one": 1}


class SetsAll(dcep.Controller):
    def reset(self, context):
        self.inputs = context.plant.inputs

    def decide(self, observation):
        return {name: item.upper for name, item in self.inputs.items()}


@pytest.mark.parametrize(
    ("controller", "left"), [("baseline", ["one", "other"]), (SetsOne(), ["other"]), (SetsAll(), [])]
)
def test_the_note_names_only_what_the_rules_left(controller, left):
    plant = dcep.load_plant("air_cooled").replace({"supply_header": Dials()})
    notes = " ".join(dcep.simulate(plant, dcep.synthetic_scenario(1)[:3], controller).summary["warnings"])
    assert [name for name in ("one", "other") if f"supply_header.{name} at 0" in notes] == left
