import attrs
import numpy as np
import pytest

import dcep
from dcep.report.verdict import verdict
from dcep_control.rules.baseline import Baseline

DAYS = dcep.synthetic_scenario(2)


class Learner(dcep.Controller):
    def train(self, context, scenario):
        pass

    def reset(self, context):
        self.rules, self.forecast = Baseline(), context.forecast
        self.rules.reset(context)

    def decide(self, observation):
        return self.rules.decide(observation)


def warnings_of(controller, **options):
    return " ".join(dcep.simulate("paper", DAYS, controller, **options).summary["warnings"])


@pytest.mark.parametrize("step", [300, 600, 900, 3600, 7200])
def test_an_overlap_with_training_is_found_at_any_step(step):
    assert "overlaps the scenario" in warnings_of(Learner(), train=DAYS[144:].resample(step))


def test_an_overlap_is_found_across_time_zones_and_rounding():
    local = attrs.evolve(DAYS, utc_offset=np.full(len(DAYS), 8 * 3600))
    utc = attrs.evolve(DAYS, clock=DAYS.clock - np.timedelta64(8, "h"), utc_offset=np.zeros(len(DAYS), int))
    rounded = utc.with_columns(load_kW=utc.columns["load_kW"].round(-1))
    assert "overlaps" in " ".join(dcep.simulate("paper", local, Learner(), train=rounded).summary["warnings"])


def test_other_data_is_no_overlap_even_on_the_same_dates():
    assert "overlaps" not in warnings_of(Learner(), train=dcep.synthetic_scenario(2, seed=5))
    assert "overlaps" not in warnings_of(Learner(), train=dcep.synthetic_scenario(4)[288:])


@pytest.mark.parametrize("step", [300, 600, 3600])
def test_a_forecast_that_is_the_scenario_is_the_future(step):
    results = dcep.compare("paper", DAYS, ["baseline", Learner()], forecast=DAYS.resample(step))
    assert [run.provenance["sees_future"] for run in results.values()] == [False, True]
    assert "Its forecast is the scenario itself." in results.summary["Learner"]["warnings"]
    assert verdict(results).controller == "baseline"


@pytest.mark.parametrize(
    ("look", "sees"),
    [(lambda context: context.plant, False), (lambda context: context.forecast, True), (attrs.evolve, True)],
)
def test_only_a_controller_that_looks_at_the_forecast_has_seen_the_future(look, sees):
    class Own(dcep.Controller):
        other_inputs_from = "baseline"

        def reset(self, context):
            self.context = context

        def decide(self, observation):
            if observation.index == 5:
                look(self.context)
            return {}

    assert ("true future" in warnings_of(Own(), forecast=DAYS)) == sees


def test_a_forecast_with_errors_is_fair_and_its_exact_columns_are_named():
    errors = 1 + 0.05 * np.random.default_rng(0).normal(size=len(DAYS))
    forecast = DAYS.with_columns(load_kW=DAYS.columns["load_kW"] * errors, wet_bulb_C=DAYS.columns["wet_bulb_C"] + 1)
    found = warnings_of(Learner(), forecast=forecast)
    assert "true future" not in found and "forecast of price_per_kWh is exact" in found
