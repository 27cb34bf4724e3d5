"""One pass over exponential steps: in the eigenbasis where that is accurate, else in logarithms."""

from collections.abc import Callable

from skpoint._chain import spectral
from skpoint._chain.bridges import expect_in_logs
from skpoint._chain.steps import Chain, Expected, Steps
from skpoint._common.types import Floats


def expect(
    steps: Steps, chain: Chain, log_emissions: Callable[[], Floats | None] = lambda: None
) -> Expected:
    """Return the log-likelihood and the expected statistics.

    `log_emissions` makes a new (d, n_steps) array at each call, since the fast pass uses it up.
    """
    if len(chain.rates) <= spectral.MAX_STATES:
        expected = spectral.expect_in_eigenbasis(steps, chain, log_emissions())
        if expected is not None:
            return expected
    return expect_in_logs(steps, chain, log_emissions())
