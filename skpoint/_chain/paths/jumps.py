"""A generator as a list of its possible jumps, so that samplers cost by the non-zeros."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skpoint._common.types import Floats, Ints


class Jumps(NamedTuple):
    """The positive off-diagonal entries of a generator, row by row."""

    offsets: Ints
    """(d + 1,): the jumps out of state ``a`` are entries ``offsets[a]:offsets[a + 1]``."""
    targets: Ints
    rates: Floats
    leaving: Floats
    """(d,): each state's total rate."""


def list_jumps(generator: Any) -> Jumps:
    """List the jumps of a dense or sparse generator. Its diagonal is not read."""
    if sparse.issparse(generator):
        entries = sparse.csr_array(generator).tocoo()
        sources, targets, rates = entries.row, entries.col, entries.data
    else:
        sources, targets = np.nonzero(generator)
        rates = np.asarray(generator)[sources, targets]
    n_states = np.shape(generator)[0]
    keep = (sources != targets) & (rates > 0)
    sources, rates = sources[keep], rates[keep].astype(np.float64)
    return Jumps(
        np.searchsorted(sources, np.arange(n_states + 1)).astype(np.int64),
        targets[keep].astype(np.int64),
        rates,
        np.bincount(sources, rates, n_states).astype(np.float64),
    )
