import ctypes
import re
import shutil
import struct
import subprocess
import sys
import zipfile

import attrs
import fmpy
import numpy as np
import pytest
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import dcep
from dcep.cli import main
from dcep.fmu import binaries
from dcep_assembly.description.plant_file import bundled_plants
from dcep_assembly.evaluation.toolchain import compilers, zig

pytestmark = pytest.mark.skipif(not compilers(), reason="there is no C compiler")


class Instance:
    def __init__(self, path, starts=None):
        self.description, self.messages = fmpy.read_model_description(path), []
        self.references = {each.name: each.valueReference for each in self.description.modelVariables}
        self.inputs = [each.name for each in self.description.modelVariables if each.causality == "input"]
        folder = path.with_suffix("")
        self.fmu = FMU2Slave(
            guid=self.description.guid,
            unzipDirectory=str(folder) if folder.exists() else fmpy.extract(path, folder),
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        self.callbacks = fmpy.fmi2.fmi2CallbackFunctions()
        self.callbacks.logger = fmpy.fmi2.fmi2CallbackLoggerTYPE(lambda *said: self.messages.append(said[4].decode()))
        self.fmu.instantiate(callbacks=self.callbacks)
        self.fmu.setupExperiment(startTime=0)
        self.fmu.enterInitializationMode()
        self.set(starts or {})
        self.fmu.exitInitializationMode()

    def set(self, values):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))

    def get(self, names):
        return self.fmu.getReal([self.references[name] for name in names])

    def step(self, size):
        """The status, which FMPy's own method drops."""
        return self.fmu.fmi2DoStep(self.fmu.component, 0, size, 1)

    def follow(self, run, rows):
        found = []
        for row in rows:
            self.set({name: run[name][row] for name in self.inputs if name in run.columns})
            self.step(run.plant.step)
            found.append(self.get([*run.plant.states, *run.plant.outputs]))
        return np.array(found)


def assert_reproduces(path, run, **starts):
    found = Instance(path, starts).follow(run, range(len(run.scenario)))
    np.testing.assert_allclose(found, np.hstack([run.states[1:], run.outputs]), rtol=1e-9, atol=1e-9)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    path = tmp_path_factory.mktemp("fmu") / "paper.fmu"
    with pytest.raises(SystemExit, match="0"):
        main(["export", "paper", "--out", str(path)])
    return path


@pytest.fixture(scope="module")
def day():
    return dcep.simulate("paper", dcep.synthetic_scenario(1))


@pytest.mark.parametrize("name", bundled_plants())
def test_each_layout_is_valid_and_reproduces_a_week(name, tmp_path):
    path = dcep.export(name, tmp_path / "plant.fmu")
    assert validate_fmu(str(path)) == []
    assert_reproduces(path, dcep.compare(name, controllers=["baseline"])["baseline"])
    assert len(fmpy.simulate_fmu(str(path), logger=lambda *said: None)) > 24


def test_some_buildings_may_have_their_own_load(tmp_path):
    plant, days = dcep.load_plant("campus"), dcep.synthetic_scenario(1)
    first = next(name for name in plant.disturbances if name.endswith(".load_kW"))
    path = dcep.export(plant, tmp_path / "campus.fmu")
    assert_reproduces(path, dcep.simulate(plant, days.with_columns(**{first: 0.1 * days.columns["load_kW"]})))
    instance = Instance(path)
    instance.set({"load_kW": 100, first: 200})
    assert instance.step(plant.step) == 1


def test_a_start_state_can_be_set(paper):
    name = next(name for name, state in dcep.load_plant("paper").states.items() if state.unit == "degC")
    assert_reproduces(paper, dcep.simulate("paper", dcep.synthetic_scenario(1), initial={name: 11}), **{name: 11})
    with pytest.raises(Exception, match="status 3"):
        Instance(paper).set({name: 11})


def test_instances_are_independent_and_states_can_be_restored(paper, day):
    one, other, expected = Instance(paper), Instance(paper), np.hstack([day.states[1:], day.outputs])
    one.follow(day, range(50))
    saved = one.fmu.getFMUstate()
    np.testing.assert_allclose(other.follow(day, range(10)), expected[:10], rtol=1e-9, atol=1e-9)
    onwards = one.follow(day, range(50, 60))
    one.fmu.setFMUstate(saved)
    assert np.array_equal(one.follow(day, range(50, 60)), onwards)
    serial = one.fmu.serializeFMUstate(saved)
    other.fmu.setFMUstate(other.fmu.deSerializeFMUstate(serial))
    assert np.array_equal(other.follow(day, range(50, 60)), onwards)
    np.testing.assert_allclose(onwards, expected[50:60], rtol=1e-9, atol=1e-9)
    for damaged in (serial[:-1], bytes(len(serial))):
        with pytest.raises(Exception, match="status 3"):
            other.fmu.deSerializeFMUstate(damaged)
    one.fmu.reset()
    assert one.get(day.plant.states) == list(day.states[0])


def test_a_longer_step_is_several_and_any_other_is_refused(paper, day):
    long, short = Instance(paper), Instance(paper)
    separate = short.follow(day, [0, 0, 0])
    long.set({name: day[name][0] for name in long.inputs})
    for size in (0, -600, 300, 900, np.nan, np.inf):
        with pytest.raises(Exception, match="status 3"):
            long.step(size)
    assert "Use 600 s" in long.messages[-1]
    assert long.step(1800) == 0
    states = len(day.plant.states)
    assert long.get(day.plant.states) == list(separate[-1, :states])
    assert long.get(day.plant.outputs) == pytest.approx(separate[:, states:].mean(axis=0), abs=1e-9)


def test_an_inadmissible_input_is_a_named_warning_and_one_that_is_no_number_an_error(paper, day):
    instance, name = Instance(paper), next(name for name, each in day.plant.inputs.items() if each.integer)
    instance.follow(day, [0])
    instance.set({name: 2.5})
    assert [instance.step(600), instance.step(600)] == [1, 1] and instance.get(["violation"])[0] >= 0.5
    assert len(instance.messages) == 1 and f"{name}_out_of_range is violated" in instance.messages[0]
    before = instance.get(day.plant.states)
    instance.set({"load_kW": np.nan})
    with pytest.raises(Exception, match="status 3"):
        instance.step(600)
    assert "load_kW is not a finite number" in instance.messages[-1] and instance.get(day.plant.states) == before


@pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc") or not shutil.which("nm"), reason="needs binutils"
)
def test_the_source_builds_alone_and_only_fmi_is_visible(paper, tmp_path):
    zipfile.ZipFile(paper).extractall(tmp_path)
    command = "cc -std=c99 -Wall -Werror -shared -fPIC sources/dcep_paper.c -o own.so -lm"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    for library in ("own.so", "binaries/linux64/dcep_paper.so"):
        listed = subprocess.run(["nm", "-D", "--defined-only", tmp_path / library], capture_output=True, text=True)
        names = [line.split()[-1] for line in listed.stdout.splitlines()]
        assert len(names) == 34 and all(name.startswith("fmi2") for name in names)
    assert ctypes.CDLL(tmp_path / "own.so").fmi2DoStep


def test_a_users_text_stays_text(tmp_path):
    @attrs.frozen(kw_only=True)
    class Odd(dcep.components.Pipe):
        def declare(self, model):
            super().declare(model)
            model.output("reading", '<"&', model.signal('a"b\\c??/ */ %n é', 1.5))

    paper = dcep.load_plant("paper").layout
    joined = next(junction for junction in paper.connections if len(junction) == 2)
    connections = [each for each in paper.connections if each != joined]
    connections += [[joined[0], "odd.inlet"], ["odd.outlet", joined[1]]]
    name = '"/> */ \n#error \x01 é'
    plant = dcep.Plant({**paper.components, "odd": Odd()}, connections, name=name)
    instance = Instance(dcep.export(plant, tmp_path / "odd.fmu"))
    assert instance.description.modelName == re.sub("[\n\x01]", " ", name)
    instance.set({'a"b\\c??/ */ %n é': np.nan})
    with pytest.raises(Exception, match="status 3"):
        instance.step(plant.step)
    assert 'a"b\\c??/ */ _n é is not a finite' in instance.messages[-1]


def test_with_no_compiler_the_source_is_still_written(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("CC", "no-such-compiler")
    path = dcep.export("paper", tmp_path / "paper.fmu")
    assert zipfile.ZipFile(path).namelist() == ["modelDescription.xml", "sources/dcep_paper.c"]
    assert "holds only C source" in caplog.text


def test_what_cannot_be_exported_is_refused(tmp_path, monkeypatch):
    with pytest.raises(dcep.InputError, match=r"ends in \.fmu"):
        dcep.export("paper", tmp_path / "paper.toml")
    plant = dcep.load_plant("paper")
    by_ipopt = plant.whole_step("ipopt")
    monkeypatch.setattr(plant, "whole_step", lambda: by_ipopt)
    with pytest.raises(dcep.InputError, match="needs IPOPT"):
        dcep.export(plant, tmp_path / "paper.fmu")
    assert not list(tmp_path.iterdir())


def test_binaries_for_other_platforms(tmp_path, day, monkeypatch):
    pytest.importorskip("ziglang")
    # Linking for Windows first builds its C library, which takes minutes, so that source is only compiled.
    monkeypatch.delitem(binaries._TARGETS, "win32")
    path = dcep.export("paper", tmp_path / "paper.fmu", all_platforms=True)
    assert sorted(fmpy.supported_platforms(str(path))) == ["c-code", "darwin64", "linux64"]
    assert_reproduces(path, day)
    subprocess.run(
        [*zig("x86_64-windows-gnu"), "-c", "paper/sources/dcep_paper.c", "-o", "dcep.obj"], cwd=tmp_path, check=True
    )
    exported = re.findall(rb'export:"?(\w+)', (tmp_path / "dcep.obj").read_bytes(), re.I)
    assert len(exported) == 34 and all(name.startswith(b"fmi2") for name in exported)
    mac = zipfile.ZipFile(path).read("binaries/darwin64/dcep_paper.dylib")
    assert struct.unpack_from(">II", mac) == (0xCAFEBABE, 2)
    for number, expected in enumerate((0x01000007, 0x0100000C)):  # x86-64 and arm64, in Apple's mach/machine.h
        processor, _, offset, _, _ = struct.unpack_from(">5I", mac, 8 + 20 * number)
        assert (processor, *struct.unpack_from("<II", mac, offset)) == (expected, 0xFEEDFACF, expected)
