"""Flows and pressures against EPANET's: its recorded cases, and random districts that it solves here."""

import epanet
import pandas as pd
import pytest

from dcep.components import ExpansionVessel, Pipe

CASES = ("design", "slow", "one_pump", "throttled_b2", "ring_open", "deadheaded_b")


@pytest.mark.parametrize("viscosity", [epanet.VISCOSITY, None])
@pytest.mark.parametrize("case", CASES)
def test_the_recorded_cases(case, viscosity, shared):
    rows, heads = (pd.read_csv(shared / "reference" / "epanet" / f"{name}.csv") for name in ("links", "nodes"))
    rows = rows[(rows.case == case) & (rows.link != "vessel")]
    heads = heads[heads.case == case].set_index("node").head_m
    links, inputs = {"vessel": (ExpansionVessel(pressure="30 m"), "R0", "suction")}, {}
    for row in rows.itertuples():
        if row.kind == "pipe":
            size = {"length": row.length_m, "diameter": row.diameter_m, "roughness": row.roughness_m}
            pipe = Pipe(**size, minor_loss=row.minor_k, closed=not row.open, viscosity=viscosity)
            links[row.link] = pipe, row.start, row.end
        else:
            most_flow = 1000 * (row.shutoff_head_m / row.curve_b_s2m5) ** 0.5
            pump = epanet.pump(epanet.KPA_PER_M * row.shutoff_head_m, most_flow, can_stop=True)
            links[row.link] = pump, "suction", row.end
            inputs |= {f"{row.link}.speed": row.speed or 1, f"{row.link}.running": row.open}
    plant = epanet.joined(links)
    outputs = plant.advance(plant.initial_state(), inputs, {})[1]
    assert outputs["violation"] == 0
    # With EPANET's own water the errors are a tenth of the targets, which dcep's colder water meets too.
    share = 0.1 if viscosity else 1
    total, lift = 1000 * rows[rows.kind == "pump"].flow_m3s.sum(), heads["D"] - heads["R0"]
    for row in rows.itertuples():
        assert outputs[f"{row.link}.flow"] == pytest.approx(1000 * row.flow_m3s, abs=share * 0.005 * total)
        for port, node in (("inlet", row.start), ("outlet", row.end)) if row.kind == "pipe" else ():
            head = outputs[f"{row.link}.{port}_pressure"] / epanet.KPA_PER_M
            assert head == pytest.approx(heads[node], abs=share * 0.01 * lift)


@pytest.mark.parametrize("seed", range(8))
def test_random_districts(seed):
    """Trees and meshes on hills, fed by up to three plants, at speeds that starve some buildings and not others."""
    holds = {"control": "pressure", "min_speed": 0} if seed % 2 else {}
    links = epanet.district(seed, buildings=4 + seed % 7, loops=seed % 4, plants=1 + seed % 3, **holds)
    plant, starved = epanet.joined(links, step=60), set()
    assert not plant.system.methods()["ipopt"]
    for draw in range(12):
        _, outputs, violated, case = epanet.step(plant, links, draw)
        assert not [limit for limit in violated if "converged" in limit]
        assert max(epanet.differences(outputs, links, case)) < 0.002
        starved |= {value for name, value in outputs.items() if name.endswith(".starved")}
    assert starved == {0, 1}


def test_the_comparison_sees_one_rougher_main():
    links = epanet.district(0, buildings=5, loops=2)
    plant = epanet.joined(links).replace({"pipe_S0.minor_loss": 40})
    _, outputs, _, case = epanet.step(plant, links, 0)
    assert max(epanet.differences(outputs, links, case)) > 0.01
