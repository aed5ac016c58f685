"""What is read from a history and a forecast, and what is doubted."""

import re

import attrs
import numpy as np
import pandas as pd
import pytest

import dcep
from dcep.advice.evidence.doubts import Doubts, check_history
from dcep.advice.evidence.forecast import look_ahead
from dcep.advice.evidence.history import as_history
from dcep.advice.evidence.present import present_of
from dcep.advice.units import Units
from dcep_assembly.description.plant_file import plant_path
from dcep_control.site.tariffs.rates import Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff

NOW = "2024-07-10T06:00"
DEMAND = Tariff("demand", flat_demand=Rates(((Tier(15.0),),), (0,) * 576), market_energy=True)


@pytest.fixture
def read(plant, tmp_path):
    def saved(table, name):
        if not isinstance(table, pd.DataFrame):
            return table
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    def read(history, forecast=None, now=NOW, tariff=None, plant=plant, **options):
        doubts, history = Doubts(), as_history(plant, saved(history, "history.csv"), options)
        check_history(plant, history, now, doubts)
        ahead = look_ahead(plant, history, saved(forecast, "forecast.csv"), tariff, {}, doubts)
        present = present_of(plant, history, {}, tariff, lambda month: dcep.simulate(plant, month), doubts)
        return ahead.day, present, " ".join(doubts.warnings)

    return read


@pytest.fixture
def frame(ran):
    return ran.to_frame()


def test_a_runs_csv_gives_the_state_after_its_last_step(read, frame, ran, tomorrow):
    day, present, warnings = read(frame)
    assert list(present.state.values()) == pytest.approx(ran.states[-1]) and not warnings
    assert list(present.inputs.values()) == pytest.approx(ran.inputs[-1])
    assert (day.clock == tomorrow.clock).all()
    for name, values in tomorrow.columns.items():
        assert day.columns[name] == pytest.approx(values, rel=0.02)


def test_a_log_in_other_units_gives_the_level_and_what_runs(read, frame, ran):
    log = {
        "Timestamp": frame["time"],
        "Building load (tons)": frame["load_kW"] / 3.516853,
        "Wet bulb (°F)": frame["wet_bulb_C"] * 1.8 + 32,
        "Tank level (%)": frame["tank.level"] * 100,
        "Chillers running": frame["chillers.running"],
        "Chiller kW": frame["chillers.power"],
    }
    day, present, _ = read(pd.DataFrame(log))
    assert present.state["tank.cold_mass"] == pytest.approx(
        ran.states[-1][list(ran.plant.states).index("tank.cold_mass")], rel=0.03
    )
    assert present.inputs["chillers.running"] == ran["chillers.running"][-1]
    assert day.columns["load_kW"].max() == pytest.approx(2900, rel=0.02)


def changed(frame, name, rows, value):
    frame = frame.copy()
    frame.loc[frame.index[rows], name] = value
    return frame


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda f: f[:-30], "history is stale: it ends at 2024-07-10 01:00, 5 h ago"),
        (lambda f: f[-200:], "history is short"),
        (lambda f: changed(f, "load_kW", slice(-12, None), np.nan), "last 2 h have no reading"),
        (lambda f: changed(f, "load_kW", slice(-100, -50), np.nan), "last day lacks load"),
        (lambda f: changed(f, "load_kW", slice(-40, None), 2000.0), "load has not changed"),
        (lambda f: changed(f, "load_kW", slice(-2, None), 0.0), "last load is zero"),
        (lambda f: changed(f, "load_kW", slice(-20, -19), 9000.0), "times its earlier peak"),
        (lambda f: changed(f, "wet_bulb_C", slice(-40, None), 21.0), "wet bulb has not changed"),
        (lambda f: f.assign(load_kW=f["load_kW"] / 1000), "under 1%"),
        (lambda f: f.assign(power=f["power"] * 1.5), "the meter shows"),
        (lambda f: f.filter(regex="^(?!tank)"), "level of tank is not known"),
        (lambda f: changed(f, list(f.filter(regex="^tank.(?!flow)")), slice(-20, None), np.nan), "tank is stale"),
    ],
)
def test_doubtful_histories_get_a_warning(read, frame, spoil, words):
    assert words in read(spoil(frame[-600:]))[2]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda f: f[-100:], "too short"),
        (lambda f: f[-1:], "lasts only"),
        (lambda f: f.assign(load_kW=f["load_kW"] * 12), "over twice"),
        (lambda f: f.assign(**{"tank.level": f["tank.level"] * 100}), "per cent"),
        (lambda f: f.assign(wet_bulb_C=f["wet_bulb_C"] * 1.8 + 32), "most values are not"),
    ],
)
def test_useless_histories_are_refused(read, frame, spoil, words):
    with pytest.raises(dcep.InputError, match=words):
        read(spoil(frame[-300:]))


def test_a_forecast_may_hold_any_columns_at_any_step(read, frame, days, tomorrow):
    hours = days.to_frame()[::6]
    day, _, warnings = read(frame[-600:], pd.DataFrame({"time": hours["time"], "Price ($/MWh)": hours.index}))
    assert day.columns["price_per_kWh"][[0, 5, 6]] == pytest.approx(np.array([1332, 1332, 1338]) / 1000)
    assert day.columns["load_kW"] == pytest.approx(tomorrow.columns["load_kW"], rel=0.02) and not warnings
    weather = {"time": hours["time"], "Temperature (°F)": 86, "Humidity (%)": 60, "site_kW": 400, "max_power_kW": 900}
    day = read(frame[-600:], pd.DataFrame(weather))[0]
    assert day.columns["wet_bulb_C"] == pytest.approx(23.8, abs=0.1) and day.columns["load_kW"].min() > 1400
    assert not read(frame[-12:], tomorrow)[2]  # with the load forecast, a short history is enough
    assert "forecast is short" in read(frame[-600:], tomorrow[:72])[2]
    assert "starts at" in read(frame[-600:], tomorrow.with_columns(load_kW=5000))[2]
    with pytest.raises(dcep.InputError, match="the plan is for the day from 2024-07-10 06:00"):
        read(frame[-600:], days[:288])


def test_zones_are_matched_and_the_clocks_may_change(read, past):
    times = pd.date_range(end="2024-11-02 11:50", periods=len(past), freq="10min", tz="America/New_York")
    history = past.to_frame().assign(time=times.tz_localize(None))
    hours = pd.date_range("2024-11-02 16:00", periods=30, freq="h", tz="UTC")
    forecast = pd.DataFrame({"time": hours, "price_per_kWh": np.arange(30) / 100})
    day, _, warnings = read(history, forecast, now="2024-11-02T16:30Z", timezone="America/New_York")
    assert day.stamps()[::143] == ["2024-11-02T12:00-04:00", "2024-11-03T10:50-05:00"] and "stale" not in warnings
    assert day.columns["price_per_kWh"][[0, -1]] == pytest.approx([0, 0.23])


def test_a_peak_that_the_history_cannot_show_is_said(read, frame, past, plant):
    assert not read(frame, tariff=DEMAND)[2]
    assert "lacks 5.083 days of this month" in read(frame[-600:], tariff=DEMAND)[2]
    assert not read(frame[-600:], tariff=attrs.evolve(DEMAND, earlier_peaks={"2024-07": 500}))[2]
    _, present, warnings = read(past, tariff=DEMAND)
    assert "estimated from the site's rules" in warnings
    assert present.past.metered_kW.max() == dcep.simulate(plant, past).summary["peak_kW"]


def test_units_are_those_of_the_plant_file(tmp_path):
    def in_ip(found):
        unit, size = {"kW": ("ton", 3.517), "kg/s": ("gpm", 0.0631), "kPa": ("psi", 6.895)}[found[2]]
        return f'"{float(found[1]) / size:.1f} {unit}"'

    text = re.sub(r'"([\d.]+) (kW|kg/s|kPa)"', in_ip, plant_path("air_cooled").read_text())
    (tmp_path / "ip.toml").write_text(re.sub(r'"([\d.]+) degC"', lambda t: f'"{float(t[1]) * 1.8 + 32:g} degF"', text))
    ip, si = (Units.of(dcep.load_plant(name), None) for name in (tmp_path / "ip.toml", "air_cooled"))
    pairs = (5, "degC"), (63.0901964, "kg/s"), (1758.4, "cooling"), (0.45, "1")
    assert [ip.text(*pair) for pair in pairs] == ["41 °F", "1,000 gpm", "500 tons", "45%"]
    assert [si.text(*pair) for pair in pairs] == ["5 °C", "63.09 kg/s", "1,760 kW", "45%"]
