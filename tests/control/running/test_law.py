import numpy as np
import pytest

import dcep
from dcep_control.rules.baseline import Baseline
from dcep_control.running import law


class StepByStep(Baseline):
    pass


@pytest.mark.parametrize(("wet_bulb", "is_eventful"), [(20, False), (33, True)])
def test_a_run_by_the_law_is_the_closed_loops(monkeypatch, wet_bulb, is_eventful):
    monkeypatch.setattr(law, "_SHORTEST", law._AT_ONCE)
    decisions, command, closed = [], Baseline.command, StepByStep()
    monkeypatch.setattr(Baseline, "command", lambda self, *given: decisions.append(1) or command(self, *given))
    plant, days, closed.name = dcep.load_plant("paper"), dcep.synthetic_scenario(3), "closed"
    days = days.with_columns(wet_bulb_C=wet_bulb)
    run = dcep.simulate(plant, days)
    assert len(decisions) == len(days) * is_eventful
    expected = dcep.simulate(plant, days, closed)
    for name in ("states", "inputs", "outputs"):
        np.testing.assert_array_equal(getattr(run, name), getattr(expected, name))
    assert run.violations == expected.violations and bool(run.violations) == is_eventful
