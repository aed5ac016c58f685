import base64
import json
import re
from html import unescape
from importlib.metadata import version

import attrs
import numpy as np
import pytest

import dcep
from dcep.report import accounts, render, timeline
from dcep.report.page import colours, page, table
from dcep.report.verdict import answer, doubts, plant_caveats
from dcep_assembly.description.plant_file import bundled_plants
from dcep_control.site.tariff import Tariff
from dcep_control.site.tariff_rates import Limit, Rates, Tier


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


def body(*runs):
    return render(dcep.Results(runs)).partition("<main>")[2].partition("</main>")[0]


def unpacked(series):
    return series["low"] + series["scale"] * np.frombuffer(base64.b64decode(series["codes"]), "<u2")


def test_it_opens_with_the_scores_and_warnings_and_ends_with_what_produced_it(run):
    text = body(run, scaled(run, "mpc", 0.9))
    opening = text.partition("<h2>")[0]
    assert tables(opening)[0][2][:2] == ["mpc", f"{0.9 * run.summary['bill']:,.2f}"]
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
    rows = {name: float(amount.replace(",", "")) for name, _, amount in tables(body(run))[3][1:]}
    assert rows["Taken from the buildings"] == round(run["cooling"].sum() / 6)
    assert sum(rows.values()) == pytest.approx(0, abs=len(rows) / 2)


def test_every_figure_has_titled_axes_and_one_colour_for_each_controller(run):
    drawn = figures(body(run, scaled(run, "mine", 0.9, learning_curve=(1.0, 0.9))))
    assert drawn[-1]["data"][0]["y"] == [100, 90]
    for chart in drawn:
        own = [trace.get("line") or trace["marker"] for trace in chart["data"] if trace["name"] == "mine"]
        assert {looks["color"] for looks in own} == {colours(["mine"])["mine"]}
        axes = [axis for key, axis in chart["layout"].items() if key[1:5] == "axis" and "type" not in axis]
        assert axes and all(axis["title"]["text"] for axis in axes)


def test_colours_differ_however_many_controllers_there_are():
    palette = colours(["mpc", *map(str, range(30))])
    assert len(set(palette.values())) == 31
    assert palette["mpc"] == colours(["baseline", "mpc"])["mpc"]


def test_the_timeline_holds_the_runs_values(run):
    *own, load, price = (unpacked(trace["series"]) for trace in figures(body(run))[0]["data"])
    expected = run["cooling"], run["power"], 100 * run["tank.level"], run["chillers.cooling"], run["chillers.running"]
    for found, values in zip((*own, load, price), (*expected, run["load_kW"], run["price_per_kWh"]), strict=True):
        assert found == pytest.approx(values, abs=1e-5 * np.ptp(values) + 1e-12)
    assert own[-1].tolist() == run["chillers.running"].tolist()


def test_a_run_too_long_to_hold_keeps_its_extremes_and_says_so(run, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_VALUES", 60)
    text = body(run)
    power = unpacked(figures(text)[0]["data"][1]["series"])
    assert len(power) == 8
    assert (power.min(), power.max()) == pytest.approx((run["power"].min(), run["power"].max()))
    assert "highest and lowest value of every 1.667 h" in text


def test_the_time_axis_keeps_one_offset_across_a_change_of_clocks(run):
    offset = np.where(np.arange(36) < 6, -4 * 3600, -5 * 3600)
    changing = attrs.evolve(
        run.scenario, clock=run.scenario.clock + (offset + 4 * 3600).astype("timedelta64[s]"), utc_offset=offset
    )
    layout = figures(body(attrs.evolve(run, scenario=changing)))[0]["layout"]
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
        "<b>Load met</b>",
        "<b>Power against price</b>",
    ]
    assert ["To the lake", "lake", "-250"] in tables(text)[3]
    assert "representative" not in text


def test_a_page_without_figures_carries_no_script():
    text = page("<t>", [table([["a"], ["<script>"]])])
    assert "<script" not in text
    assert tables(text) == [[["a"], ["<script>"]]]
