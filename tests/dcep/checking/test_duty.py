"""What `dcep check` says of circuits with pressures."""

import pytest

from dcep.cli import main
from dcep_assembly.description.plant_file import plant_path

RING = plant_path("ring").read_text("utf-8")
HEADS, HOLDS = (
    '["46 m", "44 m", "37 m", "29 m"]',
    'control = "pressure"\ndp_setpoint = "110 kPa"\nmin_dp_setpoint = "35 kPa"',
)
WEAK = '["20 m", "19 m", "16 m", "12 m"]'
VESSEL = RING[RING.index('type = "expansion_vessel"') : RING.index("[components.network_pump]")]
PUMP = RING[RING.index('type = "centrifugal_pump"') : RING.index("[components.supply]")]


@pytest.fixture
def check(tmp_path, capsys):
    def check(*changes):
        text = RING
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "ring.toml").write_text(text, "utf-8")
        with pytest.raises(SystemExit) as ended:
            main(["check", str(tmp_path / "ring.toml")])
        return ended.value.code, " ".join(" ".join(capsys.readouterr()).split())

    return check


def test_the_ring_is_sound(check):
    status, said = check()
    assert not status
    assert "warning" not in said
    assert "2 loop(s) and 12 valve(s)" in said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ((VESSEL, 'type = "pipe"\n'), "primary_pump: its circuit has no pressure reference"),
        ((HEADS, WEAK), "network_pump: cannot reach its duty: at 6,000 kW it gives"),
        ((HEADS, WEAK, HOLDS, 'control = "follow"'), "which is above its curve"),
        (('"110 kPa"\nmin', '"50 kPa"\nmin'), "it holds its setpoint, which starves building_"),
        (('"300 kPa"', '"100 kPa"'), "vessel.min_pressure is violated"),
        ((PUMP, 'type = "pump"\ncontrolled = false\ndesign_flow = 205\n'), "network_pump: has no curve"),
        (("each.pressure_drop", "# "), "Give it a pressure_drop. (12 copies"),
    ],
)
def test_warnings(check, changes, words):
    status, said = check(*changes)
    assert not status
    assert words in said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            (
                '[components.primary_pump]\ntype = "pump"\ncontrolled = false',
                f"[components.primary_pump]\n{PUMP}#",
                'design_flow = "205 kg/s"\nhead = "110 kPa"\nfixed_head_share = 1',
                "",
            ),
            "primary_pump: pressure and flow are both set: this pump sets the pressure, and chillers the flow.",
        ),
        ((HOLDS, f'{HOLDS}\nbuilding = "building_70"'), "Did you mean 'building_7'?"),
        (('supply_header]\ntype = "pipe"', f"supply_header]\n{VESSEL}"), "each fix the pressure of one circuit"),
    ],
)
def test_faults(check, changes, words):
    status, said = check(*changes)
    assert status
    assert words in said
