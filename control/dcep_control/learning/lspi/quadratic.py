"""A quadratic form with some of its terms left out."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

ONE = "1"


class Quadratic:
    """Q = z'Pz, where z holds `variables`. P is zero but for `pairs`, and semidefinite in the `convex` variables."""

    def __init__(self, variables: Sequence[str], factors: Iterable[tuple[str, str]], convex: Collection[str]) -> None:
        self.variables = names = list(variables)
        places = {tuple(sorted(map(names.index, pair))) for pair in factors}
        self.size, self.pairs = len(names), np.array(sorted(places)).T
        self.terms = [f"{names[row]}*{names[column]}" for row, column in self.pairs.T]
        self.convex = np.flatnonzero([name in convex for name in names])

    def theta(self, by_term: Mapping[str, float]) -> list[float]:
        """A saved theta in the order of `terms`."""
        found = {frozenset(term.split("*")): value for term, value in by_term.items()}
        return [found[frozenset(term.split("*"))] for term in self.terms]

    def products(self, variables: np.ndarray) -> np.ndarray:
        """What theta multiplies to give Q, along the last axis."""
        rows, columns = self.pairs
        return variables[..., rows] * variables[..., columns] * np.where(rows == columns, 1, 2)

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        """P, for each theta along the last axis."""
        matrix, (rows, columns) = np.zeros((*theta.shape[:-1], self.size, self.size)), self.pairs
        matrix[..., rows, columns] = matrix[..., columns, rows] = theta
        return matrix

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        """The part of P that must be semidefinite."""
        return self.matrix(theta)[..., self.convex[:, None], self.convex]
