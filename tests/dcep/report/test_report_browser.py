"""The report in headless Chromium, driven through its DevTools pipe."""

import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager

import attrs
import numpy as np
import pytest

import dcep
from dcep.report import render
from dcep.report.pairs import first_pair
from dcep.report.verdict import verdict
from dcep_control.site.tariffs.tariff import Tariff

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1200,900"
)
BUILT_IN = ("baseline", "tuned", "lspi", "value", "mpc", "mpc-perfect", "foresight")
SECTION = "[...document.querySelectorAll('section')].find(part => part.firstChild.textContent == '{}')".format
TIMELINE = f"{SECTION('The whole period')}.querySelector('.figure')"
SETTLE = "new Promise(done => requestAnimationFrame(() => setTimeout(done, 50)))"

pytestmark = pytest.mark.skipif(
    CHROMIUM is None or os.name != "posix", reason="these need a POSIX system with chromium on PATH"
)


class Browser:
    def __init__(self, process):
        self.process, self.unread, self.sent, self.events, self.session = process, b"", 0, [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setTimezoneOverride", timezoneId="America/New_York")  # which must not move the times

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 180)[0], "Chromium does not answer"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self.unread += chunk
        message, _, self.unread = self.unread.partition(b"\0")
        message = json.loads(message)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        self.sent += 1
        request = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while (message := self.receive()).get("id") != self.sent:
            pass
        assert "error" not in message, message
        return message["result"]

    def evaluate(self, expression):
        found = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def open(self, path, text):
        path.write_text(text, encoding="utf-8")
        self.events, self.address = [], path.as_uri()
        self.call("Page.navigate", url=self.address)
        while not self.seen("Page.loadEventFired"):
            self.receive()
        self.evaluate(SETTLE)

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def complaints(self):
        """Everything on the console, and every request but that for the page."""
        addresses = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")]
        assert self.address in addresses
        logged = self.seen("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")
        return logged + [url for url in addresses if url != self.address and not url.startswith("data:")]

    def choose(self, role, name):
        self.evaluate(
            f"(list => {{ list.selectedIndex = [...list.options].findIndex(one => one.text == {json.dumps(name)}); "
            f"list.dispatchEvent(new Event('change')) }})(document.getElementById('{role}'))"
        )
        self.evaluate(SETTLE)

    def mouse(self, kind, x, y, clicks=1):
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, button="left", clickCount=clicks)


@contextmanager
def chromium(profile):
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [CHROMIUM, *FLAGS.split(), *as_root, f"--user-data-dir={profile}"]
    piped = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command]  # it talks on 3 and 4
    with subprocess.Popen(piped, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(scope="module")
def day():
    clock = np.datetime64("2023-01-01T00:00") + np.arange(144) * np.timedelta64(10, "m")
    wave = np.sin(np.arange(144) / 23)
    columns = {"load_kW": 2500 + 900 * wave, "wet_bulb_C": 23 + wave, "price_per_kWh": 0.1 + 0.05 * wave}
    return dcep.simulate("paper", dcep.Scenario(clock, 600, columns))


def noisy_year(day):
    """Seven runs of noise, in which one step of each draws far more power than the rest."""
    rows, random = 365 * 144, np.random.default_rng(0)
    clock = day.scenario.clock[0] + np.arange(rows) * np.timedelta64(10, "m")
    scenario = dcep.Scenario(clock, 600, {name: np.tile(day[name], 365) for name in day.scenario.columns})
    states, inputs = np.resize(day.states, (rows + 1, day.states.shape[1])), np.tile(day.inputs, (365, 1))
    for number, name in enumerate(BUILT_IN):
        outputs = np.tile(day.outputs, (365, 1)) * random.uniform(0.9, 1.1, (rows, day.outputs.shape[1]))
        outputs[30_001 + number, list(day.plant.outputs).index("power")] = 5000 + number
        yield attrs.evolve(day, name=name, scenario=scenario, states=states, inputs=inputs, outputs=outputs)


def test_a_year_of_seven_controllers_is_small_keeps_its_peaks_and_zooms_to_every_step(browser, day, tmp_path):
    results = dcep.Results(noisy_year(day))
    browser.open(tmp_path / "year.html", render(results))
    assert (tmp_path / "year.html").stat().st_size < 15e6
    assert browser.evaluate(f"Math.max(...{TIMELINE}.data.map(trace => trace.y.length))") < 1500
    power = f"{TIMELINE}.data.filter(trace => trace.yaxis == 'y').map(({{x, y}}) => [x, y])"
    browser.choose("controller", "foresight")
    browser.choose("yardstick", "baseline")
    for run, (times, values) in zip((results["baseline"], results["foresight"]), browser.evaluate(power), strict=True):
        assert (min(values), max(values)) == pytest.approx((run["power"].min(), run["power"].max()))
        assert times[np.argmax(values)] == str(run.scenario.clock[run["power"].argmax()])

    browser.evaluate(f"Plotly.relayout({TIMELINE}, {{'xaxis3.range': ['2023-07-01', '2023-07-02']}}).then(() => 0)")
    browser.evaluate(SETTLE)
    drawn, run = dict(zip(*browser.evaluate(power)[0], strict=True)), results["baseline"]
    rows = slice(181 * 144, 182 * 144)
    assert [drawn[str(time)] for time in run.scenario.clock[rows]] == pytest.approx(run["power"][rows], abs=0.05)
    assert browser.evaluate(f"{TIMELINE}.layout.yaxis.range[1]") < 1000  # the peak is out of view
    assert browser.complaints() == []


def test_dragging_across_one_panel_zooms_all_and_a_double_click_goes_back(browser, day, tmp_path):
    browser.open(tmp_path / "day.html", render(dcep.Results([day])))
    ranges = f"['', 2, 3, 4, 5].map(number => {TIMELINE}.layout['xaxis' + number].range.join())"
    (whole,) = set(browser.evaluate(ranges))
    browser.evaluate(f"{TIMELINE}.scrollIntoView()")
    box = browser.evaluate(f"{TIMELINE}.querySelector('.x2y2 .nsewdrag').getBoundingClientRect().toJSON()")
    x, y = box["x"] + 300, box["y"] + 50
    for kind, across in (("Pressed", 0), ("Moved", 100), ("Moved", 200), ("Released", 200)):
        browser.mouse(kind, x + across, y)
    browser.evaluate(SETTLE)
    (zoomed,) = set(browser.evaluate(ranges))
    assert zoomed != whole
    browser.evaluate(f"void ({TIMELINE}._mouseDownTime = 0, {TIMELINE}._context.doubleClickDelay = 1e6)")
    for kind, clicks in (("Pressed", 1), ("Released", 1), ("Pressed", 2), ("Released", 2)):
        browser.mouse(kind, x, y, clicks)
    browser.evaluate(SETTLE)
    assert set(browser.evaluate(ranges)) == {whole}
    assert browser.evaluate(f"{TIMELINE}.data[0].y.length") == len(day.scenario) + 1
    assert browser.complaints() == []


@pytest.fixture(scope="module")
def three():
    return dcep.compare("paper", dcep.synthetic_scenario(2), "baseline,schedule,guideline36")


def test_the_whole_page_follows_the_chosen_pair_and_keeps_its_zoom(browser, three, tmp_path):
    browser.open(tmp_path / "pair.html", render(three))
    of_runs = "new Set(figure.data.filter(trace => 'run' in trace).map(trace => trace.name))"
    names = f"[...document.querySelectorAll('.figure')].map(figure => [...{of_runs}])"
    visible = "[...document.querySelectorAll('.pair')].filter(pair => pair.offsetHeight).map(pair => pair.innerText)"

    def check(name, against):
        both = [against, name]
        assert browser.evaluate(names) == [both, [name], [against], both, both]  # day, maps, period, bars
        (text,) = browser.evaluate(visible)
        gap = three.summary[name]["settled_cost"] - three.summary[against]["settled_cost"]
        assert f"{name} costs {abs(gap):,.2f}" in text and f"{'more' if gap > 0 else 'less'} than {against}" in text
        level = browser.evaluate("document.querySelector('.sides .figure').data[0].z")
        assert level[15][1] == pytest.approx(100 * three[name]["tank.level"][234:240].mean(), abs=0.01)

    name, against = first_pair(three, verdict(three))
    check(name, against)
    zoom = ["2024-07-01 06:00", "2024-07-01 18:00"]
    browser.evaluate(f"Plotly.relayout({TIMELINE}, {{'xaxis.range': {zoom}}}).then(() => 0)")
    browser.choose("controller", against)  # so the two swap
    check(against, name)
    (third,) = set(three) - {name, against}
    browser.choose("yardstick", third)
    check(against, third)
    assert browser.evaluate(f"{TIMELINE}.layout.xaxis.range") == zoom
    assert browser.complaints() == []


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (360, 740)], ids=["laptop", "phone"])
def test_the_verdict_is_on_the_first_screen_and_nothing_sticks_out(browser, three, tmp_path, width, height):
    browser.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
    try:
        browser.open(tmp_path / f"{width}.html", render(three))
        assert browser.evaluate("document.querySelector('.basis').getBoundingClientRect().bottom") < height
        assert browser.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0
        assert browser.evaluate(f"{TIMELINE}._fullLayout._size.w") > 0.5 * width
        assert bool(browser.evaluate(f"{TIMELINE}._fullLayout.dragmode")) == (width > 640)  # a thumb must scroll
        browser.evaluate(f"{TIMELINE}.scrollIntoView()")
        assert browser.evaluate("document.querySelector('.chooser').getBoundingClientRect().top") == 0
        assert browser.complaints() == []
    finally:
        browser.call("Emulation.clearDeviceMetricsOverride")


def test_names_stay_text_in_the_page_and_its_figures(browser, day, tmp_path):
    odd = '</script><!--<script><b>&amp; "%{y}" $x$ <a href="#">a</a><img src=x>'
    plant = dcep.Plant(day.plant.components, day.plant.layout.connections, name=f"plant {odd}", outlets="delay")
    scenario = attrs.evolve(day.scenario, name=f"scenario {odd}", notes=(f"remark {odd}",))
    tariff = Tariff(f"tariff {odd}", fixed_monthly=10.0)
    run = attrs.evolve(day, name=odd, plant=plant, scenario=scenario, tariff=tariff, learning_curve=(1.0, 0.9))
    browser.open(tmp_path / "names.html", render(dcep.Results([run, day], [f"note {odd}"])))
    text = browser.evaluate("document.body.innerText")
    assert [kind for kind in ("plant", "scenario", "remark", "tariff", "note") if f"{kind} {odd}" not in text] == []
    legends = browser.evaluate("[...document.querySelectorAll('.legendtext')].map(entry => entry.textContent)")
    assert legends.count(odd) == 3
    assert odd in browser.evaluate("[...document.querySelectorAll('.sides h3')].map(entry => entry.textContent)")
    assert odd in browser.evaluate("[...document.querySelectorAll('option')].map(entry => entry.textContent)")
    browser.evaluate(f"Plotly.Fx.hover({TIMELINE}, {{xval: Date.UTC(2023, 0, 1, 12)}}, 'xy')")
    assert odd in browser.evaluate(f"{TIMELINE}.querySelector('.hoverlayer').textContent")
    assert browser.evaluate("document.querySelectorAll('main b, main img, .cartesianlayer a, .legend a').length") == 0
    assert browser.complaints() == []


def test_one_step_is_drawn_for_as_long_as_it_lasts(browser, day, tmp_path):
    run = dcep.simulate("variable_primary", day.scenario[:1])
    browser.open(tmp_path / "step.html", render(dcep.Results([run])))
    times = browser.evaluate(f"{TIMELINE}.data.map(trace => trace.x)")
    assert times == [["2023-01-01T00:00:00", "2023-01-01T00:10:00"]] * 6
    assert browser.complaints() == []
