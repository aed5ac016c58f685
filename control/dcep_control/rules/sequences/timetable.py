"""When stores charge and discharge: as the settings say, or in the cheap and dear hours of a usual day."""

import math

import attrs
import numpy as np

from dcep_control.rules.sequences.settings import MINUTES, Sequence, minutes_of
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.tariffs.tariff import TYPICAL_PEAK_KW, Tariff

CHARGE, REST, DISCHARGE = 1, 0, -1
WEEKDAY, WEEKEND = 0, 1
USUAL_CHARGE, USUAL_DISCHARGE = "22:00-06:00", "12:00-18:00"
_LOOK_AHEAD = 16 * 60  # minutes; hours further off belong to another cycle
_ONE_BLOCK = 0.9  # one block of hours is preferred to several while it earns this share of what they do
_LEAST_GAP = 3  # hours between two blocks; a shorter gap is the noise in a few weeks' prices


@attrs.frozen
class Sizes:
    """What the choice of hours needs to know of the stores."""

    charge_hours: float  # from empty to full
    discharge_hours: float
    loss: float  # the share by which stored cooling takes more electricity than direct cooling


def by_hour(clock: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean at each hour of a weekday and of a weekend day. One kind stands in for the other; else NaN."""
    hours = week_seconds(clock) // 3600
    slots = 24 * (hours >= 5 * 24) + hours % 24
    counts = np.bincount(slots, minlength=48)
    means = np.where(counts > 0, np.bincount(slots, values, 48) / np.maximum(counts, 1), np.nan).reshape(2, 24)
    return np.where(np.isnan(means), means[::-1], means)


def tariff_prices(tariff: Tariff, month: np.datetime64) -> tuple[np.ndarray, np.ndarray, float]:
    """A month's energy prices by hour, its timed demand charges as such prices, and its flat demand rate."""
    clock = np.arange(month.astype("datetime64[h]"), (month + np.timedelta64(1, "M")).astype("datetime64[h]"))
    clock = clock.astype("datetime64[s]")
    timed, flat, tariff = np.zeros(len(clock)), 0.0, attrs.evolve(tariff, holidays=())
    for charge in tariff.demand_charges(clock, 3600):
        if charge.rows.all():
            flat += charge.rate(TYPICAL_PEAK_KW)
        elif charge.rows.any():
            timed[charge.rows] += charge.rate(TYPICAL_PEAK_KW) / charge.rows.sum()
    return by_hour(clock, tariff.energy_price(clock, 3600)), by_hour(clock, timed), flat


class Timetable:
    """The mode at each minute of the week. `prices` are by kind of day and hour, or None if nothing tells them."""

    def __init__(self, settings: Sequence, sizes: Sizes, prices: np.ndarray | None, peak_rate: float = 0.0) -> None:
        days, self.is_guessed, earned = [], False, 0.0
        for kind, prefix in ((WEEKDAY, ""), (WEEKEND, "weekend_")):
            if prices is None:
                found = [minutes_of(USUAL_CHARGE), minutes_of(USUAL_DISCHARGE)]
            else:
                cheap, dear = cheap_and_dear(prices[kind], sizes)
                found = [np.repeat(cheap, 60), np.repeat(dear, 60)]
                earned += (5, 2)[kind] * 30 / 7 * float((prices[kind, dear] - prices[kind, cheap].mean()).sum())
            modes = np.zeros(MINUTES, int)
            keys = ("charge", "discharge")
            # What is given for these days wins over what is given for weekdays, and that over what was found.
            layers = [[getattr(settings, days + key) for key in keys] for days in ("", prefix)]
            ranked = []
            for mode, default, weekday, own in zip((CHARGE, DISCHARGE), found, *layers, strict=True):
                given = weekday if own is None else own
                self.is_guessed |= given is None and prices is None
                ranked.append(
                    ((given is not None) + (own is not None), mode, default if given is None else minutes_of(given))
                )
            for _, mode, minutes in sorted(ranked, key=lambda item: item[:2]):
                modes[minutes] = mode
            days.append(modes)
        # A kW taken off the peak earns `peak_rate` a month, and one taken off all the dear hours earns `earned`.
        self.levels = settings.strategy == "load_levelling" or (settings.strategy is None and peak_rate > earned)
        self.discharge_is_given = settings.discharge is not None or settings.weekend_discharge is not None
        self.modes = np.concatenate([days[WEEKDAY]] * 5 + [days[WEEKEND]] * 2)

    def at(self, seconds: int) -> tuple[int, float]:
        """The mode at so many seconds into the week, and the seconds of it that are left in this cycle."""
        ahead = self.ahead(seconds, _LOOK_AHEAD)
        mode = int(ahead[0])
        ends = np.flatnonzero(ahead == -mode if mode else ahead)
        return mode, 60.0 * np.count_nonzero(ahead[: ends[0] if ends.size else None] == mode)

    def ahead(self, seconds: int, minutes: int = DAY // 60) -> np.ndarray:
        first = seconds // 60
        ahead = self.modes[first : first + minutes]
        return ahead if len(ahead) == minutes else np.concatenate([ahead, self.modes[: minutes - len(ahead)]])


def cheap_and_dear(prices: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """The hours of a day in which to charge and to discharge. Where cycling does not pay, it charges at night."""
    ranked, ratio = np.sort(prices), sizes.charge_hours / sizes.discharge_hours
    for dear_hours in range(min(max(round(sizes.discharge_hours), 1), 23), 0, -1):
        cheap_hours = math.ceil(ratio * min(dear_hours, sizes.discharge_hours))
        cheap_hours = min(cheap_hours, 23) if dear_hours == 1 else cheap_hours
        if cheap_hours + dear_hours > 24:
            continue
        bought = ranked[cheap_hours - 1]
        if ranked[-dear_hours] - bought > sizes.loss * abs(bought) + 1e-9:
            middle = (ranked[-dear_hours] + bought) / 2
            dear = _highest(prices - middle, dear_hours)
            return _highest(middle - prices, cheap_hours) & ~dear, dear
    night = minutes_of(USUAL_CHARGE)[::60]
    cheap = prices <= ranked[night.sum() - 1] + 1e-9
    return (night if cheap[night].all() else _highest(ranked[-1] - prices, night.sum())), np.zeros(24, bool)


def _highest(gains: np.ndarray, count: int) -> np.ndarray:
    """The hours that gain most, with any that equal them; in one block, unless two clear ones gain much more."""
    ranked = np.sort(gains)[-count:]
    best = gains >= ranked[0] - 1e-9
    if best.sum() > count:
        return best
    blocks = (np.arange(24)[:, None] + np.arange(count)) % 24
    block = blocks[gains[blocks].sum(axis=1).argmax()]
    gaps = np.diff(np.flatnonzero(np.tile(best, 2))[: count + 1]) - 1
    is_ragged = ((gaps > 0) & (gaps < _LEAST_GAP)).any() or np.count_nonzero(gaps) > 2
    return np.isin(np.arange(24), block) if is_ragged or gains[block].sum() >= _ONE_BLOCK * ranked.sum() else best
