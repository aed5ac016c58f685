"""The planner's programme, relaxed into a linear one.

    minimise    the sum over steps t and operating points p of  share(t, p) x cost(t, p) - the worth of the stores' gain
    subject to  each step's shares add up to 1,  held(t+1) = held(t) + the sum of share(t, p) x stored(t, p),
                0 <= held <= the stores' size

Machines may run for part of a step, starts are free, and stores neither leak nor slow down. So no plan over the table's
points costs less. It is no proof for the plant itself, which may have better points than the table found.
"""

import numpy as np
from scipy import optimize, sparse

import dcep
from dcep_control.planning.commands.check import Check
from dcep_control.planning.points.table import table_of
from dcep_control.running.scoring.summary import usual_price
from dcep_control.running.switching import price_scale


def relaxed_cost(run: dcep.Run) -> float:
    """The least settled cost for a run's plant, scenario and first state, with no tariff."""
    columns, hours, steps = run.scenario.columns, run.scenario.step / 3600, len(run.scenario)
    prices = columns["price_per_kWh"]
    table = table_of(run.plant, columns, {}, price_scale(prices))
    points = []  # step, cost and kWh stored
    for step in range(steps):
        options = table.options({name: values[step : step + 1] for name, values in columns.items()})
        is_sound = options.shortfall <= options.shortfall.min() + 1e-3 * table.bench.size
        cost = hours * (prices[step] * options.power + options.other_cost)
        points += [(step, *point) for point in _lower_hull(hours * options.rate[is_sound], cost[is_sound])]
    when, stored, cost = np.array(points).T

    sizes = np.array([storage.size for storage in table.storages])
    first = float(np.clip(Check(table).levels(run.states[0])[0], 0, 1) @ sizes)
    worth = usual_price(prices) * run["power"].sum() / run["cooling"].sum()
    of_step = sparse.csr_matrix((np.ones(len(when)), (when.astype(int), np.arange(len(when)))))
    gain = sparse.eye(steps) - sparse.eye(steps, k=-1)
    result = optimize.linprog(
        np.concatenate([cost, np.zeros(steps - 1), [-worth]]),
        A_eq=sparse.bmat([[of_step, None], [-of_step @ sparse.diags(stored), gain]]),
        b_eq=np.concatenate([np.ones(steps), [first], np.zeros(steps - 1)]),
        bounds=[(0, None)] * len(when) + [(0, sizes.sum())] * steps,
    )
    if not result.success:
        raise RuntimeError(f"The relaxed programme of {run.plant.name} was not solved: {result.message}")
    return float(result.fun + worth * first)


def _lower_hull(xs: np.ndarray, ys: np.ndarray) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for x, y in sorted(zip(xs.tolist(), ys.tolist(), strict=True)):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
