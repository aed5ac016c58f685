import subprocess
import sys

import numpy as np
import pytest

from dcep_components.base.errors import InputError
from dcep_components.base.units import convert, parse_quantity


@pytest.mark.parametrize(
    ("text", "target", "expected"),
    [
        ("297.6 ton", "kW", 1046.6155),
        ("1,200.0 RT", "kW", 4220.2236),
        ("12000 Btu/h", "kW", 3.516853),
        ("2 MW", "kW", 2000),
        ("10 hp", "kW", 7.456999),
        ("10min", "s", 600),
        ("1e3", "s", 1000),
        ("9 °F", "K", 5),
        ("5 degC", "K", 5),
        ("50 deg F", "degC", 10),
        ("-40 F", "degC", -40),
        ("280.15 K", "degC", 7),
        ("100 gpm", "kg/s", 6.30902),
        ("36 m³/h", "kg/s", 10),
        ("3 L/sec", "kg/s", 3),
        ("2 m^3", "kg", 2000),
        ("1000 gal", "kg", 3785.412),
        ("10 m", "kPa", 98.0665),
        ("100 ft of water", "kPa", 298.9067),
        ("10 mH2O", "kPa", 98.0665),
        ("1 kW/°F", "kW/K", 1.8),
        ("1 1/°F", "1/K", 1.8),
        ("0.5 /K", "1/K", 0.5),
        ("85 %", "1", 0.85),
        ("10 ton-hr", "kWh", 35.16853),
        ("1 s/L", "s/kg", 1),
        ("1 Btu/lb", "kJ/kg", 2.326),
        ("50 $/MWHr", "1/kWh", 0.05),
        ("50 per MWh", "1/kWh", 0.05),
        ("12 c/kWh", "1/kWh", 0.12),
    ],
)
def test_quantities(text, target, expected):
    assert parse_quantity(text, target) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "target", "cause"),
    [
        ("3 blorp", "kW", "not a known unit"),
        ("3 kW**9**9**9", "kW", "not a known unit"),
        ("2*3 kW", "kW", "not a known unit"),
        ("3 kg", "kW", "cannot be converted"),
        ("3 ton", "kg", "metric tons"),
        ("3000 cfm", "kg/s", "not a known unit"),
        ("1,5 kW", "kW", "comma"),
        ("nan kW", "kW", "not a number"),
        ("1e999 kW", "kW", "too large"),
    ],
)
def test_refusals(text, target, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, target)


def test_arrays():
    assert convert(np.array([32.0, 212.0]), "°F", "degC") == pytest.approx([0, 100])


def test_usual_units_do_not_load_pint():
    code = "import sys, dcep_components.base.units as u; u.parse_quantity('1 h', 's'); sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
