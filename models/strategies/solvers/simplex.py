"""A dense dual simplex method for programmes with few rows and many boxed columns.

It minimises costs @ x subject to matrix @ x = totals and lowest <= x <= highest. Every column is
boxed, so any basis is dual feasible, and each pivot is an exact line search that flips all the
bounds that it passes (the long step of Maros, 2003). HiGHS takes four times as long on these, as it
keeps a dense matrix in sparse form.
"""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.compiled import compiled_in_place, compiled_part

OPTIMAL, INFEASIBLE, FAILED = range(3)
_FEASIBLE, _PRICED, _PIVOT = 1e-9, 1e-11, 1e-9
_BETWEEN_REFRESHES = 150


def dual_simplex(
    matrix: Floats,
    totals: Floats,
    costs: Floats,
    lowest: Floats,
    highest: Floats,
    basis: Indices,
    most_pivots: int,
) -> tuple[int, Floats, Floats]:
    """Run the dual simplex method, and return the status, the row prices and x.

    It starts from the columns `basis`, which it updates.
    """
    rows, columns = matrix.shape
    by_row, by_column = np.empty((3, rows)), np.empty((5, columns))
    spare = np.empty((rows, rows)), np.empty(max(rows, columns), np.intp), *by_row, *by_column
    status = _pivot(matrix, totals, costs, lowest, highest, basis, most_pivots, *spare)
    return status, by_row[0], by_column[0]


@compiled_in_place
def _pivot(
    matrix: Floats,
    totals: Floats,
    costs: Floats,
    lowest: Floats,
    highest: Floats,
    basis: Indices,
    most_pivots: int,
    inverse: Floats,
    order: Indices,
    prices: Floats,
    left: Floats,
    work: Floats,
    x: Floats,
    reduced: Floats,
    pivots: Floats,
    steps: Floats,
    side: Floats,
) -> int:
    """Run the simplex pivots and return the status. The arrays from `inverse` on are working space.

    `side` is +1 at the lower bound, -1 at the upper, and 0 in the basis or where the two are equal.
    """
    rows, columns = matrix.shape
    for j in range(columns):
        side[j] = highest[j] > lowest[j]
    since, reach = _BETWEEN_REFRESHES, 0.1
    for _ in range(most_pivots):
        if since >= _BETWEEN_REFRESHES:
            if not _invert(matrix, basis, inverse, order, work):
                break
            _refresh(
                matrix,
                totals,
                costs,
                lowest,
                highest,
                basis,
                inverse,
                prices,
                reduced,
                side,
                x,
                left,
            )
            since = 0

        # The row that is furthest out of its bounds, by steepest edge. Given a bare constant,
        # numba would compile the callees a second time for that very value.
        row, best, gap = int(np.intp(-1)), 0.0, 0.0
        for i in range(rows):
            value, length = 0.0, 0.0
            for k in range(rows):
                value += inverse[i, k] * left[k]
                length += inverse[i, k] * inverse[i, k]
            j = basis[i]
            x[j], out = value, value - min(max(value, lowest[j]), highest[j])
            if abs(out) > _FEASIBLE and out * out > best * length:
                row, best, gap = i, out * out / length, out
        if row < 0:
            if since == 0:
                return OPTIMAL
            since = _BETWEEN_REFRESHES
            continue

        sign = 1.0 if gap > 0 else -1.0
        for j in range(columns):
            pivots[j] = 0
        # Four rows to a pass, since storing the sums takes longer than adding to them.
        for k in range(0, rows - 3, 4):
            a, b = sign * inverse[row, k], sign * inverse[row, k + 1]
            c, d = sign * inverse[row, k + 2], sign * inverse[row, k + 3]
            first, second, third, fourth = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
            for j in range(columns):
                pivots[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
        for k in range(rows - rows % 4, rows):
            weight, coefficients = sign * inverse[row, k], matrix[k]
            for j in range(columns):
                pivots[j] += weight * coefficients[j]
        # Few breakpoints are passed, so it first looks only at those within `reach`.
        while True:
            count = _breakpoints(reduced, pivots, side, reach, steps, order)
            slope = abs(gap) - _FEASIBLE
            passed = _line_search(steps, count, order, pivots, lowest, highest, slope)
            if passed < count or reach == math.inf:
                break
            reach = reach * 4 if reach < 1 else math.inf
        if passed == count:
            if since == 0:
                return INFEASIBLE
            since = _BETWEEN_REFRESHES
            continue

        entering, leaving, step = order[passed], basis[row], steps[passed]
        reach = min(max(2 * step, reach / 1.5, 1e-6), 1.0)
        for place in range(passed):
            j = order[place]
            side[j] = -side[j]
            _move(matrix, left, j, x[j], lowest[j] if side[j] > 0 else highest[j], x)
        _move(matrix, left, entering, x[entering], 0.0, x)
        _move(matrix, left, leaving, 0.0, highest[leaving] if gap > 0 else lowest[leaving], x)
        side[entering], side[leaving] = 0, -sign * (highest[leaving] > lowest[leaving])
        for j in range(columns):
            reduced[j] -= step * pivots[j]
        for i in range(rows):
            work[i] = 0
            for k in range(rows):
                work[i] += inverse[i, k] * matrix[k, entering]
        _eliminate(inverse, work, row)
        basis[row] = entering
        since += 1
    return FAILED


@compiled_part
def _breakpoints(
    reduced: Floats, pivots: Floats, side: Floats, reach: float, steps: Floats, order: Indices
) -> int:
    """List in `order` the columns that a step of `reach` passes, with their `steps`. Count them."""
    for j in range(side.size):
        step = reduced[j] / pivots[j]
        step = step if step > 0 else 0.0
        steps[j] = step if side[j] * pivots[j] > _PIVOT else math.inf
    count = 0
    for j in range(side.size):
        order[np.uintp(count)] = j
        count += steps[j] < reach
    for place in range(count):
        steps[place] = steps[np.uintp(order[place])]
    return count


@compiled_part
def _line_search(
    steps: Floats,
    count: int,
    order: Indices,
    pivots: Floats,
    lowest: Floats,
    highest: Floats,
    slope: float,
) -> int:
    """Order the breakpoints just enough to count those passed before `slope` is used up."""
    start, stop = 0, count
    # Few are passed near the optimum, so the least of a handful is the likeliest divide.
    while start < stop:
        chosen = start
        for place in range(start, stop, max((stop - start) // 4, 1)):
            chosen = place if steps[place] < steps[chosen] else chosen
        divide, column = steps[chosen], order[chosen]
        steps[chosen], order[chosen] = steps[stop - 1], order[stop - 1]
        middle, drop = start, 0.0
        for place in range(start, stop - 1):
            if steps[place] < divide:
                j = order[place]
                drop += abs(pivots[j]) * (highest[j] - lowest[j])
                steps[place], steps[middle] = steps[middle], steps[place]
                order[place], order[middle] = order[middle], j
                middle += 1
        steps[stop - 1], order[stop - 1] = steps[middle], order[middle]
        steps[middle], order[middle] = divide, column
        if drop >= slope:
            stop = middle
            continue
        slope -= drop + abs(pivots[column]) * (highest[column] - lowest[column])
        if slope <= 0:
            return middle
        start = middle + 1
    return start


@compiled_part
def _move(matrix: Floats, left: Floats, column: int, old: float, new: float, x: Floats) -> None:
    """Set a column that is outside the basis, and what is `left` of the totals for the basis."""
    x[column] = new
    for k in range(left.size):
        left[k] -= (new - old) * matrix[k, column]


@compiled_part
def _refresh(
    matrix: Floats,
    totals: Floats,
    costs: Floats,
    lowest: Floats,
    highest: Floats,
    basis: Indices,
    inverse: Floats,
    prices: Floats,
    reduced: Floats,
    side: Floats,
    x: Floats,
    left: Floats,
) -> None:
    """Recompute all that the pivots update, which sheds their rounding."""
    for j in range(costs.size):
        reduced[j] = costs[j]
    for k in range(basis.size):
        price, coefficients = 0.0, matrix[k]
        for i in range(basis.size):
            price += costs[basis[i]] * inverse[i, k]
        prices[k], left[k], side[basis[k]] = price, totals[k], 0
        for j in range(costs.size):
            reduced[j] -= price * coefficients[j]
    for j in range(costs.size):
        if side[j] * reduced[j] < -_PRICED:
            side[j] = -side[j]
        x[j] = 0
        bound = lowest[j] if side[j] > 0 else highest[j]
        if side[j] != 0 and bound != 0:
            _move(matrix, left, j, 0.0, bound, x)


@compiled_part
def _invert(
    matrix: Floats, basis: Indices, inverse: Floats, columns: Indices, work: Floats
) -> bool:
    """Invert the basis by Gauss-Jordan elimination, and return False if it is singular.

    This may reorder `basis`.
    """
    rows = basis.size
    for i in range(rows):
        columns[i], basis[i] = basis[i], -1
        for k in range(rows):
            inverse[i, k] = i == k
    for place in range(rows):
        column, row, largest = columns[place], int(np.intp(-1)), 1e-12
        for i in range(rows):
            work[i] = 0
        for k in range(rows):
            entry = matrix[k, column]
            if entry != 0:
                for i in range(rows):
                    work[i] += inverse[i, k] * entry
        for i in range(rows):
            if basis[i] < 0 and abs(work[i]) > largest:
                row, largest = i, abs(work[i])
        if row < 0:
            return False
        _eliminate(inverse, work, row)
        basis[row] = column
    return True


@compiled_part
def _eliminate(inverse: Floats, column: Floats, row: int) -> None:
    """The row operations that turn `column` into the `row`-th unit vector."""
    lead = inverse[row]
    for k in range(column.size):
        lead[k] /= column[row]
    for i in range(column.size):
        factor = column[i]
        if i != row and factor != 0:
            updated = inverse[i]
            for k in range(column.size):
                updated[k] -= factor * lead[k]
