"""Compiled loops over Student's t: its tail probability, and the skew-t likelihood built on it.

With y = nu / (nu + z^2) and s = sqrt(1 - y), the tail is

    T(-|z|) = y^(nu/2) G(s) / (2 G(0)),   G(s) = 2F1(nu, 1; nu/2 + 1; (1 - s) / 2).

All terms of that series are positive and at least halve in the end, so it is exact to rounding,
never underflows in logs, and has a derivative in nu. Summed for many points at once, it is about
five times as fast as SciPy's `stdtr`.
"""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled_in_place

LARGEST_NU = 5000.0
"""The series needs about 9 sqrt(nu) terms."""
_BLOCK, _MOST_TERMS = 512, 1024
_ROOM = _BLOCK + 2 * _MOST_TERMS


def tail_factor(z: Floats, nu: float) -> Floats:
    """Return the factor G(s) / (2 G(0)) of the t tail probability, for a vector `z`."""
    sums = np.empty(z.size)
    _series(z, nu, False, sums, np.empty(_ROOM))
    return sums


def spline_knots(z: Floats, nu: float, constant: float, reach: float) -> tuple[Floats, Floats]:
    """Return the knots and slopes of the t law's quantile spline.

    They are the logits of T at rising z >= 0 until one passes `reach`, and asinh(z)'s slopes in
    them.

    `constant` is the log of the density's constant.
    """
    logits, slopes = tail_factor(z, nu), np.empty(z.size)
    count = _fill_knots(z, nu, constant, reach, logits, slopes)
    return logits[:count], slopes[:count]


def skew_t_logpdf(z: Floats, alpha: float, nu: float, constant: float) -> Floats:
    """Return the skew t's log-density at a standardised vector `z`.

    `constant` is the log of twice the t density's constant.
    """
    tilts = alpha * z * np.sqrt((nu + 1) / (nu + z * z))
    logpdf = tail_factor(tilts, nu + 1)
    _fill_skew_t(z, tilts, nu, constant, logpdf)
    return logpdf


def skew_t_sums(z: Floats, alpha: float, nu: float, constant: float, by_m: float) -> Floats:
    """The sums over the standardised sample `z` that `skew_t.expand_loglik` needs.

    With m = nu + 1, `constant` is the log of the t density's constant at m, and `by_m` its
    derivative. The constant at nu is left to the caller.
    """
    tilts = alpha * z * np.sqrt((nu + 1) / (nu + z * z))
    factors, slopes, sums, room = np.empty(z.size), np.empty(z.size), np.zeros(15), np.empty(_ROOM)
    _series(tilts, nu + 1, False, factors, room)
    _series(tilts, nu + 1, True, slopes, room)
    _add_skew_t(z, tilts, factors, slopes, alpha, nu, constant, by_m, sums)
    return sums


@compiled_in_place
def _series(z: Floats, nu: float, by_nu: bool, sums: Floats, room: Floats) -> None:
    """Fill `sums` with G(s) / (2 G(0)), or with its derivative in nu at a fixed s.

    The series is in powers of 1 - s, and takes a multiple of four terms.
    """
    terms, rates, v = room[:_MOST_TERMS], room[_MOST_TERMS:-_BLOCK], room[-_BLOCK:]
    term, rate, count, whole, whole_by_nu = 1.0, 0.0, 0, 0.0, 0.0
    while (term > 1e-17 or count % 4) and count < _MOST_TERMS:
        terms[count], rates[count] = term, rate
        whole, whole_by_nu = whole + term, whole_by_nu + term * rate
        term *= (nu + count) / (nu + 2 + 2 * count)
        rate += 1 / (nu + count) - 1 / (nu + 2 + 2 * count)
        count += 1
    for k in range(count):
        terms[k] *= (rates[k] - whole_by_nu / whole if by_nu else 1.0) / (2 * whole)
    # Horner's rule with the points innermost, so that it vectorises, in cached blocks.
    for start in range(0, z.size, _BLOCK):
        block, block_sums = z[start : start + _BLOCK], sums[start : start + _BLOCK]
        for i in range(block.size):
            square = block[i] * block[i]
            v[i], block_sums[i] = nu / (nu + square) / (1 + 1 / math.sqrt(1 + nu / square)), 0.0
        for k in range(count - 4, -1, -4):
            a, b, c, d = terms[k], terms[k + 1], terms[k + 2], terms[k + 3]
            for i in range(block.size):
                block_sums[i] = a + v[i] * (b + v[i] * (c + v[i] * (d + v[i] * block_sums[i])))
    if not by_nu:
        for i in range(z.size):
            sums[i] = 0.5 if z[i] == 0 else sums[i]


@compiled_in_place
def _fill_knots(
    z: Floats, nu: float, constant: float, reach: float, logits: Floats, slopes: Floats
) -> int:
    """Fill in the spline's `logits` and `slopes`, and return the number of knots.

    `logits` comes in as `tail_factor`.
    """
    height = math.exp(constant)
    for i in range(z.size):
        factor, growth = logits[i], z[i] * z[i] / nu
        tail = factor * math.exp(-nu / 2 * math.log1p(growth))
        logits[i] = math.log((1 - tail) / tail)
        slopes[i] = (1 - tail) * factor / height * math.sqrt((1 + growth) / (1 + z[i] * z[i]))
        if logits[i] > reach:
            return i + 1
    return z.size


@compiled_in_place
def _fill_skew_t(z: Floats, tilts: Floats, nu: float, constant: float, logpdf: Floats) -> None:
    """Fill `logpdf` with the skew t's log-density. It comes in as the tilts' `tail_factor`."""
    m = nu + 1
    for i in range(z.size):
        untilted, tilted = 1 + z[i] * z[i] / nu, 1 + tilts[i] * tilts[i] / m
        if tilts[i] <= 0:
            logpdf[i] = constant + math.log(logpdf[i]) - m / 2 * math.log(untilted * tilted)
        else:
            kept = 1 - logpdf[i] * math.exp(-m / 2 * math.log(tilted))
            logpdf[i] = constant + math.log(kept) - m / 2 * math.log(untilted)


@compiled_in_place
def _add_skew_t(
    z: Floats,
    tilts: Floats,
    factors: Floats,
    slopes: Floats,
    alpha: float,
    nu: float,
    constant: float,
    by_m: float,
    sums: Floats,
) -> None:
    """Add each row's log-likelihood terms and derivatives to `sums`. Below, `a_b` is da/db."""
    m, height = nu + 1, math.exp(constant)
    for i in range(z.size):
        # w = alpha * b is the argument of T.
        x, w = z[i], tilts[i]
        square = x * x
        over = 1 / (nu + square)
        root = math.sqrt(m * over)
        b, b_z, growth = x * root, nu * root * over, (1 / m - over) / 2
        w_z, w_nu = alpha * b_z, w * growth

        # g = log T(w; m), and h = dg/dw.
        y = m / (m + w * w)
        log_y, factor = math.log(y), factors[i]
        g_m = log_y / 2 + slopes[i] / factor
        if w <= 0:
            g, h = m / 2 * log_y + math.log(factor), height * math.sqrt(y) / factor
        else:
            power = math.exp(m / 2 * log_y)
            kept = 1 - power * factor
            g, h = math.log(kept), height * power * math.sqrt(y) / kept
            g_m *= -power * factor / kept
        g_m -= h * w / (2 * m)  # so far s was held, under which w grows with sqrt(m)
        h_w = -h * ((m + 1) * w * y / m + h)
        h_m = h * (by_m + (log_y + (1 - y) * (m + 1) / m) / 2 - g_m)
        h_nu = h_w * w_nu + h_m

        # l is the log-density of z.
        pull, log_kernel = h * w_z, math.log(nu * over)
        l_z = pull - m * x * over
        l_zz = m * (square - nu) * over * over + h_w * w_z * w_z - 3 * x * over * pull
        l_za = h_w * w_z * b + h * b_z
        l_znu = x * (1 - square) * over * over + h_nu * w_z + pull * (growth + 1 / nu - over)
        spread = x * l_zz + l_z
        sums[0] += m / 2 * log_kernel + g
        sums[1] -= l_z
        sums[2] -= x * l_z + 1
        sums[3] += h * b
        sums[4] += (log_kernel + m / nu * square * over) / 2 + h * w_nu + g_m
        sums[5] += l_zz
        sums[6] += spread
        sums[7] -= l_za
        sums[8] -= l_znu
        sums[9] += x * spread
        sums[10] -= x * l_za
        sums[11] -= x * l_znu
        sums[12] += h_w * b * b
        sums[13] += (h_nu + h * growth) * b
        sums[14] += square * over / nu * (1 - m / (2 * nu) * (1 + nu * over)) - 2 / m * g_m
        sums[14] += (h_nu + h_m) * w_nu + h * w * (
            growth * growth + (over * over - 1 / (m * m)) / 2
        )
