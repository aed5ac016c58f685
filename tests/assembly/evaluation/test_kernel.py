import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import dcep
from dcep_assembly.evaluation import compiler, toolchain
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.evaluation.lanes import lanes_source

SCRIPT = """
import numpy as np, dcep
plant = dcep.load_plant("paper")
state, inputs = np.array(list(plant.initial_state().values())), np.array([2, 70, 5, 90, 80.0])
weather = plant.disturbance_values({"load_kW": np.linspace(0, 3000, 5000), "wet_bulb_C": 24})
print(plant.advance(state, inputs, weather)[1].sum().round(3), plant.kernel()._loop is not None)
"""


def start(cache, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "DCEP_COMPILE"}
    environment |= {"DCEP_CACHE": str(cache)} | variables
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, text=True, stdout=-1, stderr=-1)


def finish(process):
    out, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return *out.split(), errors


@pytest.mark.parametrize("name", ["paper", "campus"])
def test_every_path_gives_the_same_step(name, monkeypatch):
    run = dcep.simulate(name, dcep.synthetic_scenario(2))
    rows = np.arange(5000) % len(run.scenario)
    batch = run.states[rows], run.inputs[rows], run.plant.disturbance_values(run.scenario.columns)[rows]
    following, outputs = dcep.load_plant(name).advance(*batch)
    np.testing.assert_allclose(following, run.states[rows + 1], rtol=1e-13)
    monkeypatch.setenv("DCEP_COMPILE", "0")
    for size in (100, 5000):
        plain = dcep.load_plant(name).advance(*(array[:size] for array in batch))[1]
        np.testing.assert_allclose(plain, outputs[:size], rtol=1e-11, atol=1e-9)


def test_the_cache_survives_a_race_and_damage_and_no_compiler_is_a_note(tmp_path):
    total, compiled, note = finish(start(tmp_path / "unused", CC="no-such-compiler"))
    assert compiled == "False" and "no C compiler" in note
    racing = [finish(process) for process in [start(tmp_path / "cache"), start(tmp_path / "cache")]]
    if "no C compiler" in racing[0][2]:
        pytest.skip("there is no C compiler")
    assert racing == [(total, "True", "")] * 2
    (library,) = (tmp_path / "cache").iterdir()
    assert finish(start(tmp_path / "cache", CC="no-such-compiler")) == (total, "True", "")
    library.write_bytes(library.read_bytes()[:3000])
    assert finish(start(tmp_path / "cache")) == (total, "True", "")
    assert finish(start(library / "under-a-file"))[:2] == (total, "False")


def test_arrays_of_the_wrong_size_are_refused():
    plant = dcep.load_plant("paper")
    with pytest.raises(dcep.InputError, match="rows of 8, 5, 2 numbers"):
        plant.advance(np.ones(8), np.ones(1), np.ones(2))


def test_rows_side_by_side_equal_single_rows_in_every_operation(monkeypatch):
    monkeypatch.delenv("DCEP_COMPILE", raising=False)
    a, b = ca.vertsplit(pair := ca.SX.sym("pair", 2))
    arithmetic = a + b, a - b, a * b, a / b, -a, a**2, 2 * a, 1 / a, a**b, a**1.05, ca.fmin(a, np.inf), a + 0.1
    library = ca.sqrt(a), ca.exp(a), ca.expm1(a), ca.log(a), ca.fabs(a), ca.floor(a), ca.ceil(a)
    choices = ca.fmin(a, b), ca.fmax(a, b), a < b, a <= b, a == b, a != b, ca.if_else(a, b, 3)
    function = ca.Function("every", [pair], [ca.vertcat(*arithmetic, *library, *choices)])
    assert "lanes" in lanes_source(function, "")
    values = -np.inf, -2.5, 0, 1e-300, 1, 7.3, np.inf, np.nan, 3
    rows = np.resize(list(itertools.product(values, values)), (4099, 2))
    np.testing.assert_allclose(Kernel(function).batch(rows)[0], function.map(len(rows))(rows.T).full().T, rtol=1e-15)


@pytest.mark.parametrize(("solver", "days"), [("auto", 3), ("ipopt", 0.05)])
def test_threads_that_share_a_plant_get_the_bills_of_separate_runs(solver, days):
    scenarios = [dcep.synthetic_scenario(days, seed=seed) for seed in range(4)]
    alone, shared = dcep.load_plant("paper"), dcep.load_plant("paper")
    expected = [dcep.simulate(alone, each, solver=solver).summary["bill"] for each in scenarios]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            runs = list(pool.map(lambda each: dcep.simulate(shared, each, solver=solver), scenarios))
    finally:
        sys.setswitchinterval(interval)
    assert [run.summary["bill"] for run in runs] == pytest.approx(expected, rel=1e-10)


def doubling():
    value = ca.SX.sym("value")
    return ca.Function("doubling", [value], [2 * value])


def doubled(loop):
    values, results = np.arange(20.0), np.zeros(20)
    return loop(20, values.ctypes.data, results.ctypes.data) == 0 and np.array_equal(results, 2 * values)


@pytest.mark.skipif(os.name == "nt" or not toolchain.compilers(), reason="needs POSIX modes and a C compiler")
def test_the_cache_is_private_and_nothing_that_others_can_write_is_loaded(tmp_path, monkeypatch, caplog):
    monkeypatch.delenv("DCEP_COMPILE", raising=False)
    monkeypatch.setenv("DCEP_CACHE", str(cache := tmp_path / "cache"))
    umask = os.umask(0)
    try:
        assert doubled(compiler.compiled_loop(doubling(), build=True))
    finally:
        os.umask(umask)
    (library,) = cache.iterdir()
    assert [path.stat().st_mode & 0o077 for path in (cache, library)] == [0, 0]
    for exposed in (library, cache):
        assert compiler.compiled_loop(doubling(), build=False)
        exposed.chmod(0o770)
        assert compiler.compiled_loop(doubling(), build=False) is None
        assert doubled(compiler.compiled_loop(doubling(), build=True))
    assert "Other users can write to the cache" in caplog.text


def test_the_fast_extra_compiles_where_nothing_else_does(tmp_path, monkeypatch):
    pytest.importorskip("ziglang")
    for name in ("CC", "DCEP_COMPILE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DCEP_CACHE", str(tmp_path / "cache"))
    assert doubled(compiler.compiled_loop(doubling(), build=True))


def test_a_compiler_named_by_a_windows_path_keeps_its_backslashes():
    assert toolchain.split_command(r"C:\msys64\bin\gcc.exe -g", windows=True) == [r"C:\msys64\bin\gcc.exe", "-g"]
    assert toolchain.split_command(r'"C:\My Tools\zig.exe" cc', windows=True) == [r"C:\My Tools\zig.exe", "cc"]
