"""How many identical machines ran, where a log gives only their totals."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

_NEAR = 0.25  # of the distance between two levels
_MOST_STRAYS = 0.15  # the share of rows that may lie between levels, as in starts and stops
_PERSISTENCE = 5  # rows over which a count must explain the power


def from_levels(values: np.ndarray, levels: np.ndarray, least: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """Counts from a reading that moves in steps, such as the flow through constant-flow chillers; None if it does not.

    `levels` are its expected values with 1, 2, ... machines, of which only the proportions need be right. `least` is
    the count that each row needs, and 0 where none runs. The scale comes from the rows `seen`.
    """
    used = seen & (least > 0) & (values > 0)
    if not used.any() or (np.diff(levels, prepend=0) <= 0).any():
        return None
    counts, usual = np.arange(len(levels) + 2), np.percentile(values[used], 50, method="nearest")
    ladder = np.array([0, *levels, 2 * levels[-1] - (levels[-2] if len(levels) > 1 else 0)])
    trials = []
    for scale in usual / levels:
        exact = np.interp(values / scale, ladder, counts)
        whole = np.clip(np.round(exact), 1, len(levels))
        strays = ((np.abs(exact - whole) > _NEAR) | (whole < least))[used].mean()
        trials.append((strays, abs(np.log(scale)), whole))
    fewest = min(trial[0] for trial in trials)
    if fewest > _MOST_STRAYS:
        return None
    # A reading that never steps fits any count, so the expected size decides.
    *_, found = min((trial for trial in trials if trial[0] <= fewest + 0.01), key=lambda trial: trial[1])
    held = pd.Series(np.where(least > 0, found, 0)).ffill(limit=_PERSISTENCE).to_numpy()
    return np.where(least > 0, np.where(np.isnan(found), np.fmax(least, held), found), 0)


def from_power(
    power: np.ndarray, loading: np.ndarray, lift: np.ndarray, most: int, seen: np.ndarray
) -> tuple[np.ndarray, str]:
    """Counts under which one machine's curve best explains a bank's power, and how they were found.

    `loading` is the cooling in rated machines. Rows that are not `seen` are staged on their load alone, as the others
    were, so that their power can still test a fit.
    """
    used = seen & (loading > 0) & (power > 0) & np.isfinite(lift)
    lift = np.nan_to_num(lift - (lift[used].mean() if used.any() else 0))
    loading, power = np.nan_to_num(loading), np.nan_to_num(power)

    def staged(limit: float) -> np.ndarray:
        return np.clip(np.ceil(loading / limit - 1e-9), 1, most)

    def terms(counts: np.ndarray) -> np.ndarray:
        shape = np.column_stack([counts, loading, loading**2 / counts])
        return np.hstack([shape, shape * lift[:, None]])

    def fitted(counts: np.ndarray) -> tuple[float, np.ndarray]:
        table = terms(counts)[used] / power[used, None]
        curve = np.linalg.lstsq(table, np.ones(len(table)), rcond=None)[0]
        return float(np.abs(table @ curve - 1).mean()), curve

    if used.sum() < 30:
        return staged(1.0), "the load"
    errors = {limit: fitted(staged(limit))[0] for limit in np.arange(1.1, 0.49, -0.01)}
    limit = min(errors, key=errors.__getitem__)
    if errors[limit] > 0.95 * np.median(list(errors.values())):
        limit = 1.0  # the power shows no steps
    by_load = counts = staged(limit)
    for _ in range(8):
        curve = fitted(counts)[1]
        misses = [np.abs(terms(np.full(len(power), n)) @ curve - power) * used for n in range(1, most + 1)]
        costs = uniform_filter1d(np.array(misses), _PERSISTENCE, axis=1)
        costs[np.arange(1, most + 1)[:, None] < staged(1.15)] = np.inf
        counts = np.where(used, costs.argmin(axis=0) + 1, by_load)
    how = f"the load, with another machine at each {limit:.0%} of one's capacity"
    if fitted(counts)[0] < 0.6 * fitted(by_load)[0]:
        return counts, "the steps in their power" + ("" if seen.all() else f"; in the held-out days, {how}")
    return by_load, how
