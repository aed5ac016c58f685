"""`sweep`: plans the cases, reuses those that are finished, and runs the rest."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcep.arguments import PlantLike, ScenarioLike, TariffLike, as_plant, as_tariff
from dcep.score_table import MAX_UNMET
from dcep.studies import ControllerLike, Settings
from dcep.sweeps.cluster import run_on_cluster
from dcep.sweeps.grid import reference_variant, variants
from dcep.sweeps.jobs import unfinished
from dcep.sweeps.payback import checked_terms
from dcep.sweeps.store import Store
from dcep.workers.processes import run_locally
from dcep_components.base.errors import InputError
from dcep_control.running.controller import Progress, quietly

if TYPE_CHECKING:
    from dcep.sweeps.results import SweepResults


def sweep(
    plant: PlantLike,
    values: Mapping[str, Iterable[Any]],
    scenarios: ScenarioLike | Sequence[ScenarioLike] | None = None,
    controllers: Sequence[ControllerLike] | str = "baseline",
    *,
    train: ScenarioLike | None = None,
    tariff: TariffLike = None,
    settings: Settings = None,
    seeds: int | Iterable[int] = 0,
    max_unmet: float = MAX_UNMET,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
    capital: Mapping[str, float | str] | None = None,
    discount_rate: float | None = None,
    life: float | None = None,
    reference: Mapping[str, Any] | PlantLike | None = None,
    chiller_out: bool = False,
) -> "SweepResults":
    """Runs every combination of `values` (keys as in `Plant.replace`) with each controller, scenario and seed.

    Each case is what `compare` gives for that variant. A design that leaves more than `max_unmet` of the load unmet in
    any case is never called the cheapest. `workers` limits the cases run at once, and `scheduler` is the address of a
    Dask cluster. With `out`, the folder gets sweep.csv, report.html and each finished case, from which it resumes.

    With `capital`, as in `{"fixed": 50_000, "tank.size": "150/m3"}`, each design is appraised against `reference`:
    the plant as it is, another plant, or changes to it (`{"tank": None}` leaves one out). `discount_rate` is by
    default 0.08, and `life` 20 years. With `chiller_out`, a design must also meet the load without its largest chiller.
    """
    # Every worker process imports this module, and has no use for pandas.
    from dcep.sweeps import plan
    from dcep.sweeps.results import SweepResults

    if workers is not None and not (isinstance(workers, Integral) and workers > 0):
        raise InputError(f"{workers!r} workers cannot be used. Give a whole number, 1 or more.")
    if not (isinstance(max_unmet, Real) and 0 <= max_unmet <= 1):
        raise InputError(f"{max_unmet!r} cannot limit the unmet load. Give a fraction from 0 to 1, such as 0.001.")
    base, prices = as_plant(plant), as_tariff(tariff)
    grid = variants(base.layout, values)
    terms = standard = None
    if capital is not None:
        standard = reference_variant(base.layout, grid, reference)
        grid = grid if standard in grid else [standard, *grid]
        terms = checked_terms(base.layout, grid, capital, discount_rate, life)
    elif any(given is not None for given in (discount_rate, life, reference)):
        raise InputError("A discount rate, a life or a reference needs capital costs. Give them with --capital.")
    data = plan.conditions(base, scenarios, train, seeds)
    chosen = plan.contenders(controllers, settings or {}, scenarios is None or train is not None)
    cases, jobs = plan.cases_and_jobs(grid, chosen, data, prices, base.layout, bool(chiller_out))
    plan.check_some_can_run([variant for variant in grid if not variant.title], chosen, prices)

    store = None if out is None else Store(Path(out, "cases"))
    keys = {key for case in cases for key in (case.key, case.outage_key) if key}
    outcomes = {key: found for key in keys if store and (found := store.get(key))}
    reused = sum(case.key in outcomes for case in cases)
    is_stale = store is not None and store.earlier > store.damaged and not outcomes
    if jobs := unfinished(jobs, outcomes):
        running = run_locally(jobs, workers) if scheduler is None else run_on_cluster(jobs, scheduler, workers)
        task = f"Sweeping {len(cases):,} cases"
        progress(task, len(outcomes) / len(keys))
        with contextlib.closing(running):
            for finished in running:
                outcomes |= finished
                for key, outcome in finished.items():
                    if store and "error" not in outcome:  # a failure may pass, so it is tried again
                        store.put(key, outcome)
                progress(task, len(outcomes) / len(keys))

    notes = []
    if scenarios is None:
        notes.append(f"No scenario was given, so every variant ran on synthetic weeks sized for {base.name} as it is.")
    if store and store.damaged:
        notes.append(f"Stored cases that were damaged, and so were run again: {store.damaged:,}.")
    if is_stale:
        notes.append(
            "The folder's stored cases are of other inputs or another version of dcep, so none was reused. "
            "They are kept."
        )
    sources = plan.sources(data, prices, settings)
    results = SweepResults(base, cases, outcomes, float(max_unmet), notes, reused, sources, terms, standard)
    if out is not None:
        results.save(out)
    return results
