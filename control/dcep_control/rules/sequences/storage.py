"""The clock's rule for stores: from the mode and the stores' state, what the chillers should pass."""

import math
from typing import NamedTuple

import numpy as np

from dcep_control.rules.sequences.readings import Readings
from dcep_control.rules.sequences.timetable import CHARGE, DISCHARGE, REST, Timetable, by_hour
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.columns import LOAD
from dcep_control.site.scenario import Scenario

_LAST_START = 3600.0  # s; with less of its hours left, no machine starts or stops for a store's sake
_PEAK_MARGIN = 1.1  # over the highest load yet seen at an hour
_MEMORY = 5 * 3600.0  # s of an hour's readings over which its usual load forgets: five days'
_LEVELLING_MARGIN = 0.85  # of the stock, that load levelling counts on
_ICE_BAND = 0.1  # of the ice's stock and room: what is made at least, once making begins


class Wish(NamedTuple):
    """Flows into the stores, or out of them if negative, in kg/s."""

    mode: int
    low: float  # a stage that cannot store this much is too small
    high: float  # one that can store this much is large enough
    most: float  # what is stored where the stage has room for it


class Loads:
    """The usual and the highest load at each hour, from training data and from the run so far."""

    def __init__(self, training: Scenario | None, design_load: float) -> None:
        self.usual, self.highest, self._design = np.full((2, 24), np.nan), np.full(24, np.nan), design_load
        if training is not None:
            self.usual = by_hour(training.clock, training.columns[LOAD])
            np.fmax.at(self.highest, week_seconds(training.clock) % DAY // 3600, training.columns[LOAD])
        self._today = 1.0  # the load over its usual, lately

    def note(self, seconds: int, load: float, step: float) -> None:
        kind, hour = int(seconds >= 5 * DAY), seconds % DAY // 3600
        usual = self.usual[kind, hour]
        if usual > 0:
            self._today += min(step / 7200, 1) * (min(max(load / usual, 0.7), 1.4) - self._today)
        self.usual[kind, hour] = load if math.isnan(usual) else usual + step / _MEMORY * (load - usual)
        self.highest[hour] = np.fmax(self.highest[hour], load)

    def expected(self, seconds: int, otherwise: float) -> np.ndarray:
        """The kW in this hour and each of the next 23."""
        hours = (seconds // 3600 + np.arange(24)) % 168
        kinds = (hours >= 120).astype(int)
        usual = self.usual[kinds, hours % 24]
        usual = np.where(np.isnan(usual), self.usual[1 - kinds, hours % 24], usual)
        return np.where(np.isnan(usual), otherwise, self._today * usual)

    def beyond(self, seconds: int, capacity: float) -> np.ndarray:
        """The most kW by which those hours' loads may exceed a capacity. Hours not yet seen may see the design load."""
        highest = np.where(np.isnan(self.highest), self._design, _PEAK_MARGIN * self.highest)
        return np.roll(np.maximum(highest - capacity, 0), -(seconds // 3600))


class StoreRule:
    """Spreads the stores' room over the hours of charging, and their stock over the hours of discharging."""

    def __init__(self, loads: Loads, step: float, has_ice: bool, rate_share: float) -> None:
        self._loads, self._step, self._has_ice, self._rate_share = loads, step, has_ice, rate_share
        self._is_making = False

    def __call__(self, timetable: Timetable, seconds: int, now: Readings, installed: float) -> Wish:
        """`installed` is the kW that all the available chillers can make."""
        self._loads.note(seconds, now.heat, self._step)
        mode, left = timetable.at(seconds)
        most_in, most_out = self._rate_share * now.most_stored, self._rate_share * max(-now.least_stored, 0)
        if now.must_make_ice:
            return Wish(CHARGE, most_in, most_in, most_in)
        if mode == CHARGE and self._has_ice:
            return self._make_ice(timetable, seconds, now, installed, most_in)
        self._is_making = False
        if mode == CHARGE:
            if timetable.levels:  # up to the load that full stores will hold the chillers at
                most_in = min(max(self._level(seconds, now, now.stock + now.room, np.ones(24, bool)), 0), most_in)
            steady = min(now.room / max(left, self._step), most_in)
            return Wish(CHARGE, 0.8 * steady * (left > _LAST_START), steady, most_in)
        if mode == REST and (timetable.discharge_is_given or not timetable.levels):
            return Wish(REST, 0.0, 0.0, 0.0)

        modes = timetable.ahead(seconds)
        hours = math.ceil(np.append(np.flatnonzero(modes == CHARGE), len(modes))[0] / 60)  # until the next charge
        stock = max(now.stock - self._reserve(seconds, now, installed, hours), 0)
        if timetable.levels:
            usable = modes[::60][:hours] == DISCHARGE if timetable.discharge_is_given else np.ones(hours, bool)
            stored = min(max(self._level(seconds, now, stock, usable), -most_out), 0 if self._has_ice else most_in)
            return Wish(DISCHARGE, min(1.2 * stored, 0), min(stored, 0), stored)
        steady = min(stock / max(left, self._step), most_out)
        return Wish(DISCHARGE, -min(2 * steady, most_out), -min(1.3 * steady, most_out) * (left > _LAST_START), -steady)

    def _reserve(self, seconds: int, now: Readings, installed: float, hours: int) -> float:
        """The kg to keep for what the load may exceed the chillers by, over some hours."""
        return float(self._loads.beyond(seconds, installed)[:hours].sum()) * 3600 / now.heat_per_kg

    def _make_ice(self, timetable: Timetable, seconds: int, now: Readings, installed: float, most_in: float) -> Wish:
        """As fast as may be, since the buildings too get dear cold meanwhile; where none pays, only the reserve."""
        usable = now.stock + now.room
        band = _ICE_BAND * usable
        if (timetable.ahead(seconds) == DISCHARGE).any() or timetable.levels:
            goal = usable
        else:
            reserve = self._reserve(seconds, now, installed, 24)
            goal = min(reserve + band, usable) if reserve else 0.0
        self._is_making = most_in > 0 and now.stock < goal - band * (not self._is_making)
        return Wish(CHARGE, 0.5 * most_in, 0.8 * most_in, most_in) if self._is_making else Wish(REST, 0.0, 0.0, 0.0)

    def _level(self, seconds: int, now: Readings, stock: float, usable: np.ndarray) -> float:
        """The flow to store that holds the chillers at the least steady load which the stock can sustain."""
        expected = self._loads.expected(seconds, now.heat)
        expected[0] = now.heat
        ranked = np.sort(expected[: len(usable)][usable])[::-1]
        energy = _LEVELLING_MARGIN * stock * now.heat_per_kg / 3600
        level = np.max((np.cumsum(ranked) - energy) / np.arange(1, len(ranked) + 1), initial=expected.mean())
        return (float(level) - now.heat) / now.heat_per_kg
