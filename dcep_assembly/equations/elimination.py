"""Solves sparse linear balances as formulas, in time that grows with a network's size and not with its square."""

import heapq
from collections.abc import Mapping

import attrs

from dcep_components.base.water import Expr


@attrs.define(eq=False)
class Balance:
    """leak x = source + the sum of weight (other - x). Weights and leaks are not negative; sources may be vectors."""

    source: Expr = 0.0
    leak: Expr = 0.0
    weights: dict[int, Expr] = attrs.Factory(dict)

    def link(self, other: int, weight: Expr) -> None:
        self.weights[other] = self.weights[other] + weight if other in self.weights else weight


def eliminate(balances: Mapping[int, Balance]) -> dict[int, Expr]:
    """Each x, taking first those with the fewest neighbours. The balances are used up.

    No pivot comes from a subtraction, so a wide pipe beside a shut valve costs no precision.
    """
    users: dict[int, dict[int, None]] = {key: {} for key in balances}
    for key, balance in balances.items():
        for other in balance.weights:
            users[other][key] = None

    def cost(key: int) -> tuple[int, int]:
        return len(users[key]) * len(balances[key].weights), key

    queue = sorted(map(cost, balances))
    taken: dict[int, Expr] = {}  # the inverse of each pivot
    while queue:
        entry = heapq.heappop(queue)
        if (key := entry[1]) in taken or entry != cost(key):
            continue
        own = balances[key]
        taken[key] = 1 / (own.leak + sum(own.weights.values()))
        for other in own.weights:
            del users[other][key]
        for user in users[key]:
            balance = balances[user]
            share = balance.weights.pop(key) * taken[key]
            balance.source, balance.leak = balance.source + share * own.source, balance.leak + share * own.leak
            for other, weight in own.weights.items():
                if other != user:
                    balance.link(other, share * weight)
                    users[other][user] = None
        for neighbour in (*users[key], *own.weights):
            heapq.heappush(queue, cost(neighbour))
    values: dict[int, Expr] = {}
    for key in reversed(taken):
        own = balances[key]
        values[key] = sum((weight * values[other] for other, weight in own.weights.items()), own.source) * taken[key]
    return values
