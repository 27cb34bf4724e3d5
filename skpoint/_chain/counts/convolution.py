"""Products of matrix polynomials with non-negative coefficients, held in logarithms.

Every coefficient keeps its relative accuracy, however small it is beside the others, which a
Fourier transform cannot offer. Coefficients are scaled in short blocks, so that the inner loop is
plain multiply-adds, and pairs of blocks that cannot matter are skipped.
"""

import math

import numpy as np

from skpoint._chain.compiled import inlined, kernel
from skpoint._chain.vectorised import fast_exp, fast_log
from skpoint._common.types import Floats

_LONGEST_BLOCK = 64
_WIDEST_RANGE = 600.0  # log units within a block
_DOUBLINGS = 938  # sums are scaled up by these, so that a product of two block minima survives
_HEADROOM = _DOUBLINGS * math.log(2.0)
_NEGLIGIBLE = 44.0  # log units: a whole block of such terms changes no digit
_SMALLEST_SUM = 1e-282  # under it, terms that underflowed could matter
_PAD = 7  # zeros beside each block, for the inner loop's eight terms at a time
_TERMS_PER_CALL = 2e9  # keeps Ctrl-C responsive
SMALLEST_WEIGHT = 1e-22
"""Posterior weights below this are left out of expected counts."""


def convolve(left: Floats, right: Floats, start: int, stop: int) -> Floats:
    """Return coefficients `start` to `stop` of a product, all in logarithms.

    `left` is (rows, inner, length) and `right` is (inner, columns, length). It is fastest with the
    shorter one on the left.
    """
    chunk = max(int(_TERMS_PER_CALL / (left.size * right.shape[1])), _LONGEST_BLOCK)
    if stop - start <= chunk:
        return _convolve(left, right, start, stop)
    parts = [_convolve(left, right, at, min(at + chunk, stop)) for at in range(start, stop, chunk)]
    return np.concatenate(parts, axis=2)


def left_weights(left: Floats, right: Floats, gradient: Floats) -> Floats:
    """Return the posterior weight of each coefficient of `left`, from the product's `gradient`."""
    last = right.shape[2] - 1
    return _weights(left, convolve(gradient, _adjoint(right), last, last + left.shape[2]))


def right_weights(left: Floats, right: Floats, gradient: Floats) -> Floats:
    """Return the posterior weight of each coefficient of `right`, from the product's `gradient`."""
    last = left.shape[2] - 1
    return _weights(right, convolve(_adjoint(left), gradient, last, last + right.shape[2]))


def log_gradient(log_values: Floats, weights: Floats) -> Floats:
    """Return log(weights / values): the log-likelihood's derivative in each coefficient."""
    gradient = np.empty(weights.shape)
    _divide(weights.ravel(), log_values.ravel(), gradient.ravel())
    return gradient


def _adjoint(polynomial: Floats) -> Floats:
    return np.ascontiguousarray(polynomial.transpose(1, 0, 2)[:, :, ::-1])


def _weights(log_values: Floats, gradient: Floats) -> Floats:
    _weigh(log_values.ravel(), gradient.ravel())
    return gradient


@kernel
def _divide(weights: Floats, log_values: Floats, gradient: Floats) -> None:
    for at in range(len(weights)):
        value = fast_log(weights[at], 0) - log_values[at]
        gradient[at] = value if weights[at] > SMALLEST_WEIGHT else -np.inf


@kernel
def _weigh(log_values: Floats, gradient: Floats) -> None:
    for at in range(len(gradient)):
        gradient[at] = fast_exp(gradient[at] + log_values[at])


@kernel
def _convolve(left: Floats, right: Floats, start: int, stop: int) -> Floats:
    n_left, n_right, length = left.shape[2], right.shape[2], stop - start
    size = 2 * _LONGEST_BLOCK
    while True:  # blocks of one always fit
        size //= 2
        n_terms, width = min(size, n_left), min(size, length)
        n_blocks, n_outputs = (n_left - 1) // size + 1, (length - 1) // size + 1
        # Output block o meets left block i through window o - i - lowest of `right`.
        lowest = max(1 - n_blocks, -((start + width - 1) // size))
        n_windows = max(min(n_outputs, (n_right + n_terms - 2 - start) // size + 1) - lowest, 0)
        first = start + lowest * size - n_terms + 1
        zero = size - size  # not a literal, for which `_cut` would be compiled again
        blocks, block_peaks, fits = _cut(left, zero, size, n_blocks, n_terms, zero)
        if fits:
            span = width + n_terms - 1
            windows, window_peaks, fits = _cut(right, first, size, n_windows, span, zero + _PAD)
            if fits:
                out = _multiply(blocks, block_peaks, windows, window_peaks, lowest, width, length)
                _mend(out, left, right, start)
                return out


@inlined
def _mend(product: Floats, left: Floats, right: Floats, start: int) -> None:
    """Sum term by term the few coefficients that their block's scale could not hold."""
    n_rows, n_columns, length = product.shape
    for row in range(n_rows):
        for column in range(n_columns):
            for at in range(length):
                if not math.isnan(product[row, column, at]):
                    continue
                power, peak, total = start + at, -np.inf, 0.0
                low, high = max(power - right.shape[2] + 1, 0), min(power + 1, left.shape[2])
                for inner in range(len(right)):
                    for i in range(low, high):
                        term = left[row, inner, i] + right[inner, column, power - i]
                        if term > peak:
                            peak, total = term, 1.0 + total * fast_exp(peak - term)
                        elif term > peak - _NEGLIGIBLE:
                            total += fast_exp(term - peak)
                product[row, column, at] = peak + fast_log(total, 0)


@inlined
def _cut(
    log_values: Floats, first: int, stride: int, n_blocks: int, width: int, front: int
) -> tuple[Floats, Floats, bool]:
    """Cut out padded blocks; return them over their peaks, the log peaks, and whether all fit."""
    n_rows, n_columns, length = log_values.shape
    blocks = np.empty((n_rows, n_columns, n_blocks, width + _PAD))
    peaks = np.empty((n_rows, n_columns, n_blocks))
    for row in range(n_rows):
        for column in range(n_columns):
            for number in range(n_blocks):
                origin = first + number * stride
                begin = max(origin, 0)
                values = log_values[row, column, begin : max(min(origin + width, length), 0)]
                peak, trough = -np.inf, np.inf
                for at in range(len(values)):
                    value = values[at]
                    peak = value if value > peak else peak
                    value = value if value > -np.inf else np.inf
                    trough = value if value < trough else trough
                if peak - trough > _WIDEST_RANGE:
                    return blocks, peaks, False
                peaks[row, column, number] = peak
                block = blocks[row, column, number]
                for at in range(len(block)):
                    block[at] = 0.0
                block = block[front + begin - origin :]
                for at in range(len(values) if peak > -np.inf else 0):
                    block[at] = fast_exp(values[at] - peak)
    return blocks, peaks, True


@inlined
def _add_product(sums: Floats, factor: float, block: Floats, window: Floats) -> None:
    """Add `factor` times a block's convolution with the window of coefficients that it meets."""
    n_terms = len(block) - _PAD
    for term in range(0, n_terms, 8):
        x, y = block[term:], window[n_terms - 1 - term :]
        x0, x1, x2, x3 = factor * x[0], factor * x[1], factor * x[2], factor * x[3]
        x4, x5, x6, x7 = factor * x[4], factor * x[5], factor * x[6], factor * x[7]
        for at in range(len(sums)):
            near = sums[at] + x0 * y[at + 7] + x1 * y[at + 6] + x2 * y[at + 5] + x3 * y[at + 4]
            sums[at] = near + x4 * y[at + 3] + x5 * y[at + 2] + x6 * y[at + 1] + x7 * y[at]


@inlined
def _multiply(
    blocks: Floats,
    block_peaks: Floats,
    windows: Floats,
    window_peaks: Floats,
    lowest: int,
    width: int,
    length: int,
) -> Floats:
    """Return the logarithms of the product's coefficients, with NaN where one underflowed."""
    n_rows, n_inner, n_blocks = block_peaks.shape
    _, n_columns, n_windows = window_peaks.shape
    product = np.empty((n_rows, n_columns, length))
    for row in range(n_rows):
        for column in range(n_columns):
            for start in range(0, length, width):
                lag = start // width - lowest
                begin, end = max(lag - n_windows + 1, 0), min(lag + 1, n_blocks)
                best, best_inner, best_block = -np.inf, 0, 0
                for inner in range(n_inner):
                    for i in range(begin, end):
                        peak = block_peaks[row, inner, i] + window_peaks[inner, column, lag - i]
                        if peak > best:
                            best, best_inner, best_block = peak, inner, i
                sums = product[row, column, start : start + width]
                for at in range(len(sums)):
                    sums[at] = 0.0
                if best > -np.inf:
                    # The largest pair goes first: its smallest sum says which others can matter.
                    block = blocks[row, best_inner, best_block]
                    window = windows[best_inner, column, lag - best_block]
                    _add_product(sums, 2.0**_DOUBLINGS, block, window)
                    smallest = np.inf
                    for at in range(len(sums)):
                        smallest = sums[at] if sums[at] < smallest else smallest
                    cutoff = max(np.log(smallest) - _NEGLIGIBLE, -700.0) - _HEADROOM
                    for inner in range(n_inner):
                        for i in range(begin, end):
                            peak = block_peaks[row, inner, i] + window_peaks[inner, column, lag - i]
                            if peak - best > cutoff and (inner != best_inner or i != best_block):
                                block = blocks[row, inner, i]
                                window = windows[inner, column, lag - i]
                                root = np.exp(0.5 * (peak - best))  # whose square may underflow
                                _add_product(sums, root * 2.0**_DOUBLINGS * root, block, window)
                for at in range(len(sums)):
                    is_lost = sums[at] < _SMALLEST_SUM and best > -np.inf
                    sums[at] = np.nan if is_lost else fast_log(sums[at], _DOUBLINGS) + best
    return product
