"""Following exact looks from chunk to chunk."""

import numpy as np

from skpoint._chain.logarithms import log_product
from skpoint._common.types import Floats
from skpoint._models.jump.data import ExactData
from skpoint._models.state.data import StateData
from skpoint._models.state.following import Follower, Position


class ExactFollower(Follower):
    """Only the first chunk starts the sequence, and a later one may open with an entry."""

    def rows(self, position: Position | None, data: StateData) -> tuple[Floats, Position]:
        assert isinstance(data, ExactData)
        return super().rows(position, data if position is None else data.continued())

    def link(self, position: Position, gap: float, data: StateData) -> Floats:
        assert isinstance(data, ExactData)
        before = super().link(position, gap, data)
        if data.states[0] < 0 or not data.can_enter[data.states[0]]:
            return before
        with np.errstate(divide="ignore"):
            log_rates = np.log(np.maximum(self.params["generator"], 0.0))
        return np.logaddexp(before, log_product(before, log_rates))
