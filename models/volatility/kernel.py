"""The likelihood of the commonest filters in one compiled pass.

It serves a zero, constant or AR mean, at most one lag of each variance term, the `backcast`
start-up, and normal, t or Hansen innovations. `recursion` does the same for every filter, at five
times the cost.
"""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled


@compiled
def filter_scores(
    y: Floats, mean: Floats, variance: Floats, initial: float, shape: Floats
) -> tuple[float, Floats]:
    """The log-likelihood, and its scores with a row for each entry of the three vectors.

    `mean` is (mu, ars) and `variance` (omega, alpha, gamma, beta). `shape` is (nu, lam) of
    Hansen's law and the derivative in nu of the log of its constant c, or empty for the normal.
    """
    order, count = mean.size - 1, mean.size + 4
    mu, omega, alpha, gamma, beta = mean[0], variance[0], variance[1], variance[2], variance[3]
    scores = np.zeros((count + 2, y.size - order))
    e_by, h_by = np.zeros(count), np.zeros(count)
    nu, lam, a, b, a_nu, a_lam, b_nu, b_lam, log_c_nu = 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    total = -0.5 * math.log(2 * math.pi) * (y.size - order)
    if shape.size:
        nu, lam, log_c_nu = shape[0], shape[1], shape[2]
        log_c = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
        a_lam = 4 * math.exp(log_c) * (nu - 2) / (nu - 1)
        a = a_lam * lam
        a_nu = a * (log_c_nu + 1 / (nu - 2) - 1 / (nu - 1))
        b = math.sqrt(1 + 3 * lam * lam - a * a)
        b_nu, b_lam = -a * a_nu / b, (3 * lam - a * a_lam) / b
        total = (log_c + math.log(b)) * (y.size - order)
    e, h, square, fall = 0.0, initial, initial, initial / 2
    left, right, over, product = 1 / (1 - lam), 1 / (1 + lam), 1 / (nu - 2), 1.0
    by_nu, by_lam = log_c_nu + b_nu / b, b_lam / b
    for t in range(order, y.size):
        reaction = 2 * e * (alpha + gamma * (e < 0))
        for k in range(count):
            h_by[k] = beta * h_by[k] + reaction * e_by[k]
        h_by[order + 1] += 1
        h_by[order + 2] += square
        h_by[order + 3] += fall
        h_by[order + 4] += h
        h = omega + alpha * square + gamma * fall + beta * h
        e, e_by[0] = y[t] - mu, -1.0
        for lag in range(1, order + 1):
            e_by[lag] = mu - y[t - lag]
            e += mean[lag] * e_by[lag]
            e_by[0] += mean[lag]
        square = e * e
        fall = square * (e < 0)
        precision = 1 / math.sqrt(h)
        z = e * precision
        if shape.size:
            side = math.copysign(1.0, b * z + a)
            stretch = right if side > 0 else left
            u = (b * z + a) * stretch
            logarithm, by_u = math.log(1 + u * u * over), -(nu + 1) * u / (nu - 2 + u * u)
            total -= (nu + 1) / 2 * logarithm
            slope, kernel_by_nu = by_u * b * stretch, -(logarithm + by_u * u * over) / 2
            scores[count, t - order] = by_nu + kernel_by_nu + by_u * (b_nu * z + a_nu) * stretch
            scores[count + 1, t - order] = by_lam + by_u * (b_lam * z + a_lam - side * u) * stretch
        else:
            total -= z * z / 2
            slope = -z
        # Multiply the rows' terms together, so that one logarithm serves many rows.
        product *= precision
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
        through_h, through_e = (-0.5 - 0.5 * slope * z) * precision * precision, slope * precision
        for k in range(count):
            scores[k, t - order] = through_h * h_by[k] + through_e * e_by[k]
    return total + math.log(product), scores
