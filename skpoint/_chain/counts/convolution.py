"""Products of matrix polynomials with non-negative coefficients, held in logarithms.

Every coefficient keeps its relative accuracy, however small it is beside the others, which a
Fourier transform cannot offer. Coefficients are scaled in short blocks, so that the inner loop is
plain multiply-adds, and pairs of blocks that cannot matter are skipped.
"""

import numpy as np

from skpoint._chain.compiled import kernel
from skpoint._common.types import Floats

_LONGEST_BLOCK = 64
_WIDEST_RANGE = 600.0  # log units within a block
_HEADROOM = 650.0  # sums are scaled up by this, so that a product of two block minima survives
_NEGLIGIBLE = 44.0  # log units: a whole block of such terms changes no digit
_PAD = 3  # zeros round each block, for the inner loop's four terms at a time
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
    matters = weights > SMALLEST_WEIGHT
    gradient = np.log(weights, out=np.full(weights.shape, -np.inf), where=matters)
    return np.subtract(gradient, log_values, out=gradient, where=matters)


def _adjoint(polynomial: Floats) -> Floats:
    return np.ascontiguousarray(polynomial.transpose(1, 0, 2)[:, :, ::-1])


def _weights(log_values: Floats, gradient: Floats) -> Floats:
    gradient += log_values
    return np.exp(gradient, out=gradient)


@kernel
def _blocks(
    log_values: Floats, first: int, stride: int, n_blocks: int, width: int
) -> tuple[Floats, Floats, bool]:
    """Cut out blocks, and return them over their peaks, the log peaks, and whether all fit."""
    n_rows, n_columns, length = log_values.shape
    scaled = np.zeros((n_rows, n_columns, n_blocks, width + 2 * _PAD))
    peaks = np.empty((n_rows, n_columns, n_blocks))
    for row in range(n_rows):
        for column in range(n_columns):
            for block in range(n_blocks):
                origin = first + block * stride
                begin, end = max(origin, 0), min(origin + width, length)
                peak, trough = -np.inf, np.inf
                for at in range(begin, end):
                    value = log_values[row, column, at]
                    if value > -np.inf:
                        peak, trough = max(peak, value), min(trough, value)
                peaks[row, column, block] = peak
                if peak - trough > _WIDEST_RANGE:
                    return scaled, peaks, False
                if peak > -np.inf:
                    for at in range(begin, end):
                        value = np.exp(log_values[row, column, at] - peak)
                        scaled[row, column, block, _PAD + at - origin] = value
    return scaled, peaks, True


@kernel
def _add_product(sums: Floats, factor: float, block: Floats, window: Floats, width: int) -> None:
    """Add `factor` times a block's convolution with the window of coefficients that it meets."""
    n_terms = len(block) - 2 * _PAD
    for term in range(0, n_terms, 4):
        first, second = factor * block[_PAD + term], factor * block[_PAD + term + 1]
        third, fourth = factor * block[_PAD + term + 2], factor * block[_PAD + term + 3]
        met = window[n_terms - 1 - term :]
        for at in range(width):
            sums[at] += (
                first * met[at + 3] + second * met[at + 2] + third * met[at + 1] + fourth * met[at]
            )


@kernel
def _convolve(left: Floats, right: Floats, start: int, stop: int) -> Floats:
    n_rows, n_inner, n_left = left.shape
    _, n_columns, n_right = right.shape
    size = 2 * _LONGEST_BLOCK
    fits = False
    while not fits:  # blocks of one always fit
        size //= 2
        n_terms, width = min(size, n_left), min(size, stop - start)
        n_blocks, n_outputs = (n_left - 1) // size + 1, (stop - start - 1) // size + 1
        # Output block o meets left block i through window o - i - lowest of `right`.
        lowest = max(1 - n_blocks, -((start + width - 1) // size))
        n_windows = max(min(n_outputs, (n_right + n_terms - 2 - start) // size + 1) - lowest, 0)
        blocks, block_peaks, fits = _blocks(left, np.int64(0), size, n_blocks, n_terms)
        windows, window_peaks, windows_fit = _blocks(
            right, start + lowest * size - n_terms + 1, size, n_windows, width + n_terms - 1
        )
        fits = fits and windows_fit

    product = np.empty((n_rows, n_columns, stop - start))
    sums = np.empty(width)
    for row in range(n_rows):
        for column in range(n_columns):
            for output in range(n_outputs):
                shift = output - lowest
                begin, end = max(shift - n_windows + 1, 0), min(shift + 1, n_blocks)
                n_sums = min(width, stop - start - output * size)
                best, best_inner, best_block = -np.inf, 0, 0
                for inner in range(n_inner):
                    for i in range(begin, end):
                        peak = block_peaks[row, inner, i] + window_peaks[inner, column, shift - i]
                        if peak > best:
                            best, best_inner, best_block = peak, inner, i
                for at in range(n_sums):
                    sums[at] = 0.0
                if best > -np.inf:
                    # The largest pair goes first: its smallest sum says which others can matter.
                    block = blocks[row, best_inner, best_block]
                    window = windows[best_inner, column, shift - best_block]
                    _add_product(sums, np.exp(_HEADROOM), block, window, n_sums)
                    smallest = np.inf
                    for at in range(n_sums):
                        smallest = min(smallest, sums[at])
                    cutoff = max(np.log(smallest) - _NEGLIGIBLE, -700.0)
                    for inner in range(n_inner):
                        for i in range(begin, end):
                            peak = block_peaks[row, inner, i] - best + _HEADROOM
                            peak += window_peaks[inner, column, shift - i]
                            if peak > cutoff and (inner != best_inner or i != best_block):
                                block = blocks[row, inner, i]
                                window = windows[inner, column, shift - i]
                                _add_product(sums, np.exp(peak), block, window, n_sums)
                for at in range(n_sums):
                    product[row, column, output * size + at] = best + _log_unscaled(sums[at])
    return product


@kernel
def _log_unscaled(total: float) -> float:
    """Take the headroom off before the logarithm where possible: afterwards it costs digits."""
    if total > 1.0:
        return np.log(total * np.exp(-_HEADROOM))
    return np.log(total) - _HEADROOM
