import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcep_components.base.errors import InputError
from dcep_control.site.scenario import Scenario
from dcep_control.site.synthetic import synthetic_scenario


def made(step=3600, load=(100, 400, 100), price=(0.1, 0.3, 0.2), **more):
    clock = np.datetime64("2024-06-03T00:00:00") + np.arange(len(load)) * step
    return Scenario(clock, step, {"load_kW": load, "wet_bulb_C": [20] * len(load), "price_per_kWh": price, **more})


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"load_kW": [1, -1, 1]}, "row 2 .* negative"),
        ({"price_per_kWh": [1, 1, np.nan]}, "row 3 .* not a finite"),
        ({"wet_bulb_C": 75}, "outside -70 to 40"),
        ({"load_kW": [1, 2]}, "has 2 values"),
        ({"load_kw": 1}, "Did you mean 'load_kW'"),
        ({"a.load_kW": 80, "b.load_kW": 80}, "add up to more"),
        ({"load_kW": "much"}, "not a number"),
    ],
)
def test_bad_columns_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        made().with_columns(**columns)


def test_missing_columns_and_uneven_times_are_refused():
    with pytest.raises(InputError, match="has no wet_bulb_C"):
        Scenario.from_frame(made().to_frame().drop(columns="wet_bulb_C"))
    with pytest.raises(InputError, match="not 10 min after"):
        Scenario(made().clock, 600, made().columns)


def test_finer_steps_hold_prices_and_interpolate_load():
    fine = made().resample(1200)
    assert fine.columns["load_kW"].tolist() == [100, 200, 300, 400, 300, 200, 100, 100, 100]
    assert fine.columns["price_per_kWh"].tolist() == [0.1] * 3 + [0.3] * 3 + [0.2] * 3
    assert "from 1 h to 20 min" in fine.notes[0]
    assert fine.resample(1200) is fine


def test_steps_that_straddle_rows_are_weighted_by_time():
    assert made(900).resample(600).columns["price_per_kWh"] == pytest.approx([0.1, 0.2, 0.3, 0.2])
    coarse = made(400).resample(1000)
    assert coarse.columns["load_kW"] == pytest.approx([220])
    assert "left out" in coarse.notes[0]


@given(st.integers(1, 30), st.integers(1, 30))
def test_averaging_keeps_energy(minutes, more):
    load = np.random.default_rng(0).uniform(0, 1000, minutes + more)
    coarse = made(60 * minutes, load, load).resample(60 * (minutes + more))
    assert coarse.columns["load_kW"].sum() * coarse.step == pytest.approx(load.sum() * 60 * minutes)


def test_offsets_survive_frames_slices_and_resampling():
    frame = made().to_frame().drop(columns="time")
    frame.index = pd.date_range("2024-11-03 05:00", periods=3, freq="h", tz="UTC").tz_convert("America/New_York")
    scenario = Scenario.from_frame(frame).resample(1800)
    assert scenario[1:3].stamps() == ["2024-11-03T01:30-04:00", "2024-11-03T01:00-05:00"]
    assert Scenario.from_frame(scenario.to_frame()).stamps() == scenario.stamps()


def test_coils_keep_their_share_of_a_new_load():
    scenario = made(**{"east.load_kW": [50, 100, 0]}).with_columns(load_kW=40)
    assert scenario.columns["east.load_kW"].tolist() == [20, 10, 0]


def test_synthetic_is_seeded_sized_and_labelled():
    week = synthetic_scenario(7, seed=1, peak_kW=5000)
    assert (len(week), week.synthetic, week.columns["load_kW"].max()) == (1008, True, 5000)
    assert pd.Timestamp(week.clock[0]).day_name() == "Monday"
    assert week.to_frame().equals(synthetic_scenario(7, seed=1, peak_kW=5000).to_frame())
    assert not week.to_frame().equals(synthetic_scenario(7, seed=2, peak_kW=5000).to_frame())
    assert np.ptp(week.columns["price_per_kWh"].reshape(-1, 6), axis=1).max() == 0


def test_synthetic_resembles_the_training_weeks(shared):
    real, made_up = pd.read_csv(shared / "benchmark/train.csv"), synthetic_scenario(84).to_frame()
    for name, tolerance in (("load_kW", 0.06), ("wet_bulb_C", 0.02), ("price_per_kWh", 0.25)):
        levels = [0.05, 0.5, 0.95, 0.99]
        assert made_up[name].quantile(levels).values == pytest.approx(real[name].quantile(levels).values, rel=tolerance)
        days = [np.median(frame[name].to_numpy().reshape(-1, 144), axis=0) for frame in (real, made_up)]
        assert np.corrcoef(days)[0, 1] > 0.85
