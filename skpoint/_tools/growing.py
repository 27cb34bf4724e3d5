"""Starting points for a larger model, from the fit of a smaller one."""

from skpoint._chain.generators import long_run_distribution
from skpoint._common.types import Params
from skpoint._fitting.relabel import split_state

_CONTRAST = 1.5


def split_starts(params: Params, n_states: int, row_gap: float) -> list[Params]:
    """Return a start with `n_states` states for each state of `params` that could be two.

    `row_gap` is the mean time between the table's rows.
    """
    states = range(len(params["initial"]))
    return [_grow(params, state, n_states, _CONTRAST, 0.03 / row_gap) for state in states]


def same_model(params: Params, n_states: int) -> Params:
    """Return parameters with `n_states` states and exactly the likelihood of `params`."""
    return _grow(params, 0, n_states, 1.0, 0.03 * params.get("rates", [1.0])[0])


def _grow(params: Params, state: int, n_states: int, contrast: float, slow: float) -> Params:
    """Twins swap as often as their state is left, or at the rate `slow` if it never is."""
    while (d := len(params["initial"])) < n_states:
        switching = -params["generator"][state, state] or slow
        params = split_state(params, state, contrast=contrast, switching=switching)
        if "rates" not in params:  # twins that differ in nothing would stay on a saddle
            params["generator"][[state, d]] *= [[1 / contrast], [contrast]]
        state = int(long_run_distribution(params["generator"], params["initial"]).argmax())
    return params
