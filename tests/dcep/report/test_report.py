import base64
import json
import re
import subprocess
import sys
from html import unescape
from importlib.metadata import version

import attrs
import numpy as np
import pytest

import dcep
from dcep.report import accounts, render, timeline
from dcep.report.days import typical_date
from dcep.report.doubts import doubts, plant_caveats
from dcep.report.page import colours, page, table
from dcep.report.verdict import verdict
from dcep_assembly.description.plant_file import bundled_plants
from dcep_control.site.tariffs.rates import Limit, Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff


def scenario(rows=36, load=2500.0, **details):
    clock = np.datetime64("2023-01-31T21:00") + np.arange(rows) * np.timedelta64(10, "m")
    wave = np.sin(np.arange(rows) / 5)
    columns = {"load_kW": load * (1 + wave / 4), "wet_bulb_C": 22 + wave, "price_per_kWh": 0.03 + 0.05 * wave}
    return dcep.Scenario(clock, 600, columns, **details)


@pytest.fixture(scope="module")
def run():
    return dcep.simulate("paper", scenario(synthetic=True), seed=17)


def scaled(run, name, factor, column="power", **changes):
    outputs = run.outputs.copy()
    outputs[:, list(run.plant.outputs).index(column)] *= factor
    return attrs.evolve(run, name=name, outputs=outputs, **changes)


def figures(text):
    return [json.loads(data) for data in re.findall('<script type="application/json">(.*?)</script>', text)]


def tables(text):
    return [
        [[unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<t[dh]\\b.*?</t[dh]>", row)] for row in rows]
        for rows in (re.findall("<tr.*?</tr>", found) for found in re.findall("<table>.*?</table>", text))
    ]


def table_headed(text, heading):
    return next(rows for rows in tables(text) if rows[0][0] == heading)


def timeline_of(text):
    return figures(text.partition("The whole period")[2])[0]


def answer(results):
    return str(verdict(results))


def body(*runs):
    return render(dcep.Results(runs)).partition("<main>")[2].partition("</main>")[0]


def unpacked(series):
    codes = np.frombuffer(base64.b64decode(series["codes"]), "<u2")
    return np.where(codes == 65535, np.nan, series["low"] + series["scale"] * codes)


def test_it_opens_with_the_verdict_and_warnings_and_ends_with_what_produced_it(run):
    text = body(run, scaled(run, "mpc", 0.9))
    opening = text.partition("<h2>")[0]
    assert table_headed(text, "controller")[2][:2] == ["mpc", f"{0.9 * run.summary['bill']:,.2f}"]
    assert all(word in opening for word in ("10.0%", "synthetic", "representative", "three ways"))
    facts = dict(tables(text)[-1])
    assert (facts["plant"], facts["seed"], facts["version"]) == ("paper", "17", f"dcep {version('dcep')}")
    assert facts["period"] == "2023-01-31 21:00 to 2023-02-01 03:00"


def test_the_answer_passes_over_a_yardstick_and_owns_up_to_lapses(run):
    oracle = scaled(run, "foresight", 0.5, provenance={"sees_future": True})
    careless = scaled(scaled(run, "", 0.8), "careless", 0.9995, "cooling", violations={3: ["tank.empty"]})
    text = answer(dcep.Results([run, oracle, careless]))
    assert "careless had the lowest" in text
    assert "left 0.050% of the load unmet and broke a limit in 1 of 36 steps" in text
    assert "saves" not in answer(dcep.Results([run, scaled(run, "dear", 1.1)]))


def as_rule(run, name, factor):
    return scaled(run, name, factor, provenance={"rule_based": True})


@pytest.fixture(scope="module")
def days():
    return dcep.simulate("paper", dcep.synthetic_scenario(3))


def test_the_verdict_is_a_years_money_against_the_best_rules(days):
    results = dcep.Results([days, as_rule(days, "schedule", 0.9), scaled(days, "mpc", 0.8, provenance={})])
    found, yearly = verdict(results), 0.1 * days.summary["settled_cost"] * 365 / 3
    assert 10_000 < yearly < 100_000
    assert found.headline.startswith(f"mpc saves about {round(yearly, -3):,.0f} a year, or 11.1%, against schedule")
    assert "extrapolation from 3 days" in found.basis
    assert "(20.0%) against baseline" in str(found)
    assert re.findall('<div class="pair" id="([^"]*)">', render(results)) == ["pair-2-1"]


def test_the_verdict_claims_nothing_that_was_not_saved(run, days):
    dear, short = scaled(days, "mpc", 1.1, provenance={}), scaled(days, "short", 0.9, "cooling")
    assert verdict(dcep.Results([days, dear])).headline == "No controller that can run the plant beat baseline."
    assert "No other controller beat schedule" in answer(dcep.Results([days, as_rule(days, "schedule", 0.9), dear]))
    assert "No controller met the load" in answer(dcep.Results([short, scaled(short, "baseline", 2)]))
    assert "No yardstick ran" in answer(dcep.Results([dear, scaled(dear, "value", 1.1)]))
    assert "too short to extrapolate" in answer(dcep.Results([run, scaled(run, "mpc", 0.9)]))


def test_the_verdict_gives_its_sources_and_its_range(days):
    def tried(run, *plants):
        found = [{"settled_cost": cost, "unmet_cost": 0, "unmet_fraction": unmet} for cost, unmet in plants]
        found = [plant | {"errors": {"capacity": -0.1}, "limit_violations": 0} for plant in found]
        return attrs.evolve(run, provenance={**run.provenance, "perturbed": found})

    lean = scaled(days, "mpc", 0.5, "chillers.power", provenance={})
    lean = scaled(lean, "mpc", 1 - lean["chillers.power"] / days["power"])
    text = answer(dcep.Results([tried(days, (100, 0), (100, 0)), tried(lean, (105, 0.02), (40, 0))]))
    yearly = lean["chillers.power"] @ days["price_per_kWh"] / 6 * 365 / 3
    assert f"The year's saving comes from chillers ({float(f'{yearly:.2g}'):,.0f})" in text
    assert "is -5.0% to 60.0%, so it may be a loss. mpc did not meet the load on 1 of those 2." in text


def test_what_was_really_done_is_the_yardstick_where_it_is_known(days):
    done = scaled(days, "as-run", 0.95, provenance={"metered": {"bill": 123.0}})
    results = dcep.Results([done, days, scaled(days, "mpc", 0.76, provenance={})])
    assert "20.0%, against as-run (the replay of what was done)" in verdict(results).headline
    assert ["Bill as metered", "-", "123.00"] in next(
        t for t in tables(render(results)) if t[0] == ["", "mpc", "as-run"]
    )
    assert "beat as-run" in verdict(dcep.Results([done, days])).headline


def test_only_the_doubts_on_the_verdicts_two_runs_come_first(days):
    runs = (scaled(days, name, x, provenance={"caveats": [f"On {name}."]}) for name, x in (("a", 0.8), ("b", 0.9)))
    opening, _, rest = body(days, *runs).partition("<h2>")
    assert "a: On a." in opening and "On b." not in opening
    assert "b: On b." in rest and "On a." not in rest


def test_caps_reserves_and_carbon_are_owned_up_to_and_drawn(run):
    cap = np.where((np.arange(36) >= 6) & (np.arange(36) < 12), 100.0, np.nan)
    site = run.scenario.with_columns(**{"max_power_kW": cap, "tank.min_level": 0.9, "carbon_kg_per_kWh": 0.5})
    bound = dcep.simulate(run.plant, site)
    text = body(bound, attrs.evolve(bound, name="twin"))
    assert "exceeded the power cap in 6 of 36 steps and missed a reserve" in text.partition("<h2>")[0]
    rows = {row[0]: row[1] for row in table_headed(text, "")}
    assert (rows["Hours over the cap"], rows["Carbon, kg"]) == ("1.0", f"{0.5 * bound.summary['energy_kWh']:,.0f}")
    drawn = {trace["name"]: unpacked(trace["series"]) for trace in timeline_of(text)["data"]}
    np.testing.assert_array_equal(drawn["power cap"], cap)
    assert drawn["reserve"] == pytest.approx(90)


def test_the_typical_day_is_a_whole_one_and_no_outlier(days):
    hours = np.arange(5 * 24)
    scale = np.array([1.0, 0.5, 1.0, 0.9, 2.0])[hours // 24]
    columns = {"load_kW": 1000 * scale, "wet_bulb_C": 20 + 0 * scale, "price_per_kWh": 0.1 + 0 * scale}
    five = dcep.Scenario(np.datetime64("2024-03-01T00") + hours.astype("timedelta64[h]"), 3600, columns)
    assert str(typical_date(five[1:])) in ("2024-03-03", "2024-03-04")
    assert typical_date(five[3:30]) is None
    first = int((typical_date(days.scenario) - days.scenario.clock[0]) / np.timedelta64(10, "m"))
    power = unpacked(figures(body(days))[0]["data"][0]["series"])
    assert power == pytest.approx(days["power"][first : first + 144], abs=0.01)


def test_the_map_holds_each_hours_mean_and_leaves_out_hours_that_were_not_run(run):
    level, running = (unpacked(trace["grid"]).reshape(24, 2) for trace in figures(body(run))[0]["data"])
    assert level[21, 0] == pytest.approx(100 * run["tank.level"][:6].mean(), abs=0.01)
    assert running[2, 1] == pytest.approx(run["chillers.running"][30:].mean(), abs=0.001)
    assert np.isfinite(level).sum() == 6


def test_an_ice_store_is_drawn_like_a_tank():
    titles = timeline_of(body(dcep.simulate("ice", scenario(3, 500))))["layout"]["annotations"]
    assert "<b>Level of ice</b>" in [title["text"] for title in titles]


def test_writing_a_report_imports_no_plotting_library():
    results = "dcep.compare('paper', dcep.synthetic_scenario(0.1), 'baseline')"
    script = f"import dcep.report, sys; dcep.report.render({results}); "
    subprocess.run([sys.executable, "-c", f"{script}assert not {{'plotly', 'pandas'}} & set(sys.modules)"], check=True)


def test_caveats_follow_the_plant_and_not_its_name(run, tmp_path):
    (tmp_path / "mine.toml").write_text(bundled_plants()["paper"].read_text())
    (tmp_path / "paper.toml").write_text(bundled_plants()["variable_primary"].read_text().replace("6.3", "6.4"))
    assert len(plant_caveats(dcep.load_plant(tmp_path / "mine.toml"))) == 2
    assert len(plant_caveats(run.plant.replace({"tank.size": "500 m3"}))) == 2
    assert len(plant_caveats(run.plant, has_savings=False)) == 1
    assert plant_caveats(dcep.load_plant(tmp_path / "paper.toml")) == []


def test_runs_of_different_cases_are_flagged(run):
    other = attrs.evolve(run, name="other", scenario=run.scenario.with_columns(price_per_kWh=0.01))
    assert "These runs differ" in doubts(dcep.Results([run, other]))[-1]
    assert "These runs differ" not in "".join(doubts(dcep.Results([run, scaled(run, "other", 1)])))


def test_copies_are_summed_and_components_add_up_to_the_bill_with_negative_prices():
    run = dcep.simulate("campus", scenario())
    assert run["price_per_kWh"].min() < 0
    towers = (run["tower_1.power"] + run["tower_2.power"]) / 6
    assert accounts.electricity(run)["tower"] == pytest.approx(towers.sum())
    assert accounts.costs(run)["tower"] == pytest.approx(towers @ run["price_per_kWh"])
    assert sum(accounts.costs(run).values()) == pytest.approx(run.summary["bill"])


@pytest.mark.parametrize("last_rate", [0.05, 0.0])
def test_the_cost_table_adds_up_to_a_tariffs_bill(run, last_rate):
    tiers = Tier(0.2, (Limit(100_000),)), Tier(last_rate)
    tariff = Tariff("tiered", Rates((tiers,)), Rates(((Tier(12.0),),)), fixed_monthly=300.0, minimum_monthly=1e5)
    billed = dcep.simulate(run.plant, run.scenario, tariff=tariff)
    items = billed.summary["itemised_bill"]["items"]
    assert items["energy"] != pytest.approx(billed["power"] @ billed["price_per_kWh"] / 6)
    rows = {name: float(amount.replace(",", "")) for name, amount in tables(body(billed))[2][1:]}
    bill, energy = rows.pop("Bill"), rows.pop("Energy charge")
    assert bill == pytest.approx(billed.summary["bill"], abs=0.005)
    assert sum(rows.values()) == pytest.approx(bill, abs=0.04)
    assert energy == pytest.approx(items["energy"], abs=0.005)
    assert rows["Demand charge (monthly peak)"] == pytest.approx(items["flat_demand"], abs=0.005)
    assert 0.5 * energy < rows["chillers"] < energy


def test_the_ledger_adds_up_to_zero(run):
    rows = {name: float(amount.replace(",", "")) for name, _, amount in table_headed(body(run), "heat, kWh")[1:]}
    assert rows["Taken from the buildings"] == round(run["cooling"].sum() / 6)
    assert sum(rows.values()) == pytest.approx(0, abs=len(rows) / 2)


def test_every_figure_has_titled_axes_and_one_colour_for_each_controller(run):
    drawn = figures(body(run, scaled(run, "mine", 0.9, learning_curve=(1.0, 0.9))))
    assert drawn[-1]["data"][0]["y"] == [100, 90]
    for chart in drawn:
        if chart["data"][0]["type"] != "heatmap":
            own = [trace.get("line") or trace["marker"] for trace in chart["data"] if trace["name"] == "mine"]
            assert {looks["color"] for looks in own} == {colours(["mine"])["mine"]}
        axes = [axis for key, axis in chart["layout"].items() if key[1:5] == "axis" and "type" not in axis]
        assert axes and all(axis["title"]["text"] for axis in axes)


def test_colours_differ_however_many_controllers_there_are():
    palette = colours(["mpc", *map(str, range(30))])
    assert len(set(palette.values())) == 31
    assert palette["mpc"] == colours(["baseline", "mpc"])["mpc"]


def test_the_timeline_holds_the_runs_values(run):
    *own, load, price = (unpacked(trace["series"]) for trace in timeline_of(body(run))["data"])
    expected = run["power"], 100 * run["tank.level"], run["chillers.running"], run["chillers.cooling"], run["cooling"]
    for found, values in zip((*own, load, price), (*expected, run["load_kW"], run["price_per_kWh"]), strict=True):
        assert found == pytest.approx(values, abs=1e-5 * np.ptp(values) + 1e-12)
    assert own[2].tolist() == run["chillers.running"].tolist()


def test_a_run_too_long_to_hold_keeps_its_extremes_and_says_so(run, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_VALUES", 60)
    text = body(run)
    power = unpacked(timeline_of(text)["data"][0]["series"])
    assert len(power) == 8
    assert (power.min(), power.max()) == pytest.approx((run["power"].min(), run["power"].max()))
    assert "highest and lowest value of every 1.667 h" in text


def test_the_time_axis_keeps_one_offset_across_a_change_of_clocks(run):
    offset = np.where(np.arange(36) < 6, -4 * 3600, -5 * 3600)
    changing = attrs.evolve(
        run.scenario, clock=run.scenario.clock + (offset + 4 * 3600).astype("timedelta64[s]"), utc_offset=offset
    )
    layout = timeline_of(body(attrs.evolve(run, scenario=changing)))["layout"]
    assert layout["xaxis5"]["title"]["text"] == "time, UTC-05:00"
    assert [time[:16] for time in layout["xaxis"]["range"]] == ["2023-01-31T20:00", "2023-02-01T02:00"]


@attrs.frozen
class Lake(dcep.Component):
    def declare(self, model):
        water = model.passage("inlet", "outlet", design_flow=200)
        model.equation("flow", water.flow, model.input("flow", "kg/s", lower=1, upper=200))
        water.heated_by(-500, state="temp")
        model.loses("to_the_lake", 500)


class Steady(dcep.Controller):
    def decide(self, observation):
        return {"lake.flow": 150}


@pytest.mark.parametrize("load", [500.0, 0.0])
def test_a_plant_of_a_users_component_with_no_chiller_tank_or_electricity(load):
    parts = {"lake": Lake(), "coil": dcep.components.Coil(valve=False, design_flow=200)}
    plant = dcep.Plant(parts, [["lake.outlet", "coil.inlet"], ["coil.outlet", "lake.inlet"]])
    text = body(dcep.simulate(plant, scenario(3, load), Steady()))
    (chart,) = figures(text)
    assert [title["text"] for title in chart["layout"]["annotations"]] == [
        "<b>Power against price</b>",
        "<b>Load met</b>",
    ]
    assert ["To the lake", "lake", "-250"] in tables(text)[3]
    assert "representative" not in text


def test_a_page_without_figures_carries_no_script():
    text = page("<t>", [table([["a"], ["<script>"]])])
    assert "<script" not in text
    assert tables(text) == [[["a"], ["<script>"]]]
