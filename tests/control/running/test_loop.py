import math

import numpy as np
import pytest

import dcep

PAPER = dcep.load_plant("paper")
HOURS = dcep.synthetic_scenario(1)[:12].with_columns(load_kW=1500, wet_bulb_C=24, price_per_kWh=0.1)
STEADY = {
    "chillers.running": 2,
    "secondary_pump.flow": 72,
    "tank.flow": 0,
    "condenser_pump.flow": 90,
    "tower.air_flow": 90,
}


class Fixed(dcep.Controller):
    def __init__(self, command=STEADY, at=0):
        self.command, self.at, self.seen = command, at, []

    def decide(self, observation):
        self.seen.append(observation)
        return self.command if observation.index >= self.at else STEADY


def test_a_controller_sees_the_present_and_the_state_at_the_start_of_the_step():
    controller = Fixed()
    run = dcep.simulate(PAPER, HOURS, controller, initial={"tank.cold_mass": "100 m3"})
    first, third = controller.seen[0], controller.seen[2]
    assert (first.state["tank.cold_mass"], first.state["tank.warm_mass"], first.last_power) == (1e5, 845e3, 0)
    assert (third.load, third.price, third.time, third.week_seconds) == (1500, 0.1, HOURS.clock[2], 1200)
    assert (third.last_power, third.state["tower.supply_temp"]) == (run["power"][1], run["tower.supply_temp"][2])


def test_an_inadmissible_command_is_repaired_counted_and_named():
    run = dcep.simulate(PAPER, HOURS, Fixed(STEADY | {"secondary_pump.flow": 200, "chillers.running": 2.2}, at=9))
    assert (run.summary["repaired_commands"], run.summary["limit_violations"]) == (3, 0)
    assert run["chillers.running"][9] == 2
    assert run["secondary_pump.flow"][9] + run["tank.flow"][9] == pytest.approx(100)
    assert list(run.to_frame()["repaired_inputs"][8:10]) == ["", "chillers.running secondary_pump.flow tank.flow"]


def test_a_violated_limit_is_counted_and_named():
    run = dcep.simulate(PAPER, HOURS.with_columns(wet_bulb_C=np.where(np.arange(12) == 5, 38, 24)), Fixed())
    assert run.summary["limit_violations"] == 1
    assert run.to_frame()["violated_limits"][5] == "tower.min_approach"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (STEADY | {"tank.flow": math.nan}, "tank.flow = nan"),
        (STEADY | {"tank.flow": "much"}, "tank.flow = much"),
        (STEADY | {"tank.flwo": 1}, "Did you mean 'tank.flow'"),
        ({"tank.flow": 0}, "left out chillers.running"),
        (None, "returned a NoneType"),
    ],
)
def test_a_bad_command_names_the_controller_and_the_step(command, words):
    with pytest.raises(dcep.InputError, match=f"'Fixed', at step 3.*{words}"):
        dcep.simulate(PAPER, HOURS, Fixed(command, at=3))


def test_emptying_the_tank_is_no_saving():
    run = dcep.simulate(PAPER, HOURS, Fixed(STEADY | {"tank.flow": -20}))
    first, last = (dict(zip(PAPER.states, run.states[row], strict=True)) for row in (0, -1))
    heat = [
        sum(4.186 * s[f"tank.{end}_mass"] * s[f"tank.{end}_temp"] for end in ("cold", "warm")) for s in (first, last)
    ]
    bill = run["power"].sum() * 0.1 / 6
    assert run.summary["bill"] == pytest.approx(bill)
    assert run.summary["settled_cost"] == pytest.approx(bill * (1 + (heat[1] - heat[0]) / 3600 / 3000))
    assert run.summary["settled_cost"] > 1.2 * bill


def test_the_ledger_closes_with_the_delays_as_a_named_term():
    flows = np.where(np.arange(12) % 2, 50.0, 95.0)
    run = dcep.simulate(
        PAPER,
        HOURS,
        inputs={name: np.full(12, value) for name, value in STEADY.items()} | {"secondary_pump.flow": flows},
    )
    assert abs(run.ledger["unexplained"]["plant"]) < 1e-6
    assert run.summary["imbalance_fraction"] > 0.02
    assert any("created or lost" in warning for warning in run.summary["warnings"])


def test_ratios_without_a_positive_denominator_are_null():
    idle = dcep.compare("variable_primary", HOURS.with_columns(load_kW=0), "baseline").summary["baseline"]
    assert [idle[key] for key in ("kw_per_ton", "unmet_fraction", "imbalance_fraction", "saving")] == [None] * 4
    paid = dcep.compare(PAPER, HOURS.with_columns(price_per_kWh=-0.1), ["baseline", Fixed()]).summary["Fixed"]
    assert paid["bill"] < 0 and paid["saving"] is None


def test_a_model_may_list_its_states_in_another_order_but_not_others():
    shuffled = dcep.Plant(dict(reversed(PAPER.components.items())), PAPER.layout.connections, outlets="delay")
    own, other = (dcep.simulate(PAPER, HOURS, model=model) for model in (PAPER, shuffled))
    np.testing.assert_allclose(own.inputs, other.inputs, atol=1e-9)
    with pytest.raises(dcep.InputError, match=r"does not fit.*lacks the inputs.*tower_1.running"):
        dcep.simulate(PAPER, HOURS, model="campus")


def test_a_replay_repeats_a_run_and_needs_a_row_for_each_step():
    run = dcep.simulate(PAPER, dcep.synthetic_scenario(1))
    np.testing.assert_array_equal(dcep.simulate(PAPER, run.scenario, inputs=run.to_frame()).outputs, run.outputs)
    with pytest.raises(dcep.InputError, match="144 rows and the run 12 steps"):
        dcep.simulate(PAPER, HOURS, inputs=run.to_frame())


def test_coils_take_their_own_columns_and_share_the_rest():
    run = dcep.simulate("campus", HOURS.with_columns(**{"laboratory.load_kW": 500}))
    assert [run[f"{name}.cooling"][-1] for name in ("laboratory", "library", "residence")] == pytest.approx(
        [500, 600, 400]
    )
    with pytest.raises(dcep.InputError, match="names no coil"):
        dcep.simulate("campus", HOURS.with_columns(**{"lab.load_kW": 500}))
