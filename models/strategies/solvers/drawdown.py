"""The tuned solver for the drawdown measures: cutting planes in the space of the weights.

Either measure is the largest of many linear functions of the weights, one for each choice of
peaks and troughs. The dual programme minimises the largest of those found so far, and the
function that is largest at its solution is added until the two values meet.
"""

import math

import numpy as np

from tailcast.models.errors import SolverError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import tail_count
from tailcast.models.strategies.solvers.dual import DualSolver
from tailcast.models.strategies.solvers.dual_programme import HighsProgramme, Vertex
from tailcast.models.strategies.solvers.problem import Problem

MOST_ASSETS = 40
"""With more, the planes needed make the general formulation the quicker one."""
_MOST_ROUNDS = 3000


class DrawdownSolver(DualSolver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, HighsProgramme(problem, tail=1))
        sums = np.cumsum(problem.scenarios / problem.unit, axis=1)
        self._shape = (len(sums), sums.shape[1] + 1)
        self._sums = np.pad(sums, ((0, 0), (1, 0), (0, 0))).reshape(-1, sums.shape[2])
        self._cells = np.arange(len(self._sums)).reshape(self._shape)
        # No drawdown is negative, which bounds the programme from the start.
        self._programme.admit(np.zeros((1, problem.mean.size)))
        self._planes = 1

    def _optimum(self, reward: float | None) -> tuple[Vertex, float]:
        best, least = None, math.inf
        for turn in range(1, _MOST_ROUNDS):
            if (vertex := self._programme.solve()) is None:
                break
            plane = self._plane(vertex.weights)
            risk = float(plane @ vertex.weights)
            if risk - vertex.risk <= 1e-9 * np.abs(vertex.weights).sum():
                return vertex, risk
            if turn % 50 == 0:
                old = np.arange(self._planes) < self._planes - 10 * plane.size
                old[0] = False
                self._planes -= int(self._programme.refocus(old, *vertex[:2]).sum())
            # The vertices jump about, so a plane near the best point so far tells much more.
            near = vertex.weights if best is None else best + 0.2 * (vertex.weights - best)
            second = self._plane(near)
            for point, value in ((near, float(second @ near)), (vertex.weights, risk)):
                if value < least:
                    best, least = point, value
            self._programme.admit(-np.array([plane, second]))
            self._planes += 2
        raise SolverError("the cutting planes did not close in on the least drawdown")

    def _plane(self, weights: Floats) -> Floats:
        """The gradient of the risk at `weights`."""
        path = (self._sums @ weights).reshape(self._shape)
        highs = np.maximum.accumulate(path, axis=1)
        peaks = np.maximum.accumulate(np.where(path == highs, self._cells, 0), axis=1).ravel()
        depths = (highs - path)[:, 1:]
        if self.problem.risk == "max-drawdown":
            troughs = self._cells[:, 1] + depths.argmax(axis=1)
            shares = np.full(len(troughs), 1 / len(troughs))
        else:
            tail = tail_count(depths.size, self.problem.level)
            whole = math.floor(tail)
            deepest = np.argpartition(-depths.ravel(), min(whole, depths.size - 1))[: whole + 1]
            troughs = self._cells[:, 1:].ravel()[deepest]
            shares = np.append(np.ones(whole), tail - whole)[: deepest.size] / tail
        return np.asarray(shares @ (self._sums[peaks[troughs]] - self._sums[troughs]))
