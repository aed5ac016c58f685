import json

import numpy as np
import pytest
from typer.testing import CliRunner

import dcep
from dcep.cli import app
from dcep_control.site.tariffs.tariff import Tariff

HOURS = dcep.synthetic_scenario(1)[:30]
PRICES = HOURS.columns["price_per_kWh"]


class Watching(dcep.Controller):
    other_inputs_from = "baseline"

    def reset(self, context):
        self.lag, self.seen = context.price_lag, []

    def decide(self, observation):
        columns = observation.columns
        self.seen.append((observation.price, columns["price_per_kWh"], columns["export_price_per_kWh"]))
        return {}


class Oracle(Watching):
    sees_future = True


def test_controllers_see_last_hours_price_and_pay_this_hours():
    late, oracle = Watching(), Oracle()
    results = dcep.compare("paper", HOURS.with_columns(export_price_per_kWh=PRICES), [late, oracle], price_lag="1 h")
    assert np.array(late.seen).T.tolist() == [[*PRICES[:1]] * 6 + [*PRICES[:-6]]] * 3
    assert np.array(oracle.seen).T.tolist() == [[*PRICES]] * 3
    assert [own["price_lag_s"] for own in results.summary.values()] == [late.lag, oracle.lag] == [3600, 0]
    assert results.summary["Watching"]["bill"] == pytest.approx(results["Watching"]["power"] @ PRICES / 6)


@pytest.mark.parametrize("lag", [-3600, 1, "soon", "2 kW", "3 days", float("nan"), None])
def test_a_lag_that_makes_no_sense_is_refused(lag):
    with pytest.raises(dcep.InputError, match="price lag"):
        dcep.simulate("paper", HOURS, price_lag=lag)


def test_a_tariffs_prices_have_no_lag():
    with pytest.raises(dcep.InputError, match="published in advance"):
        dcep.simulate("paper", HOURS, tariff=Tariff("flat"), price_lag=3600)


@pytest.mark.parametrize(("option", "said", "lag"), [([], "with no lag", 0), (["--price-lag", "1h"], "1 h late", 3600)])
def test_the_results_say_which_was_used(tmp_path, option, said, lag):
    HOURS.save(tmp_path / "hours.csv")
    arguments = ["--scenario", str(tmp_path / "hours.csv"), "--controllers", "baseline,schedule", *option]
    printed = CliRunner().invoke(app, ["compare", "paper", *arguments, "--out", str(tmp_path)]).output
    assert all(text in printed for text in (said, "over rules", "saving from  timing"))
    assert said in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "summary.json").read_text())["schedule"]["price_lag_s"] == lag
