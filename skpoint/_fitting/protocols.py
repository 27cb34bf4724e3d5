"""What a model supplies in order to be fitted."""

from dataclasses import dataclass
from typing import Protocol

from skpoint._common.types import Bools, Floats, Params, Totals


@dataclass(frozen=True)
class Estimate:
    """One free parameter as users read it, with the bounds that its interval must respect."""

    name: str
    value: float
    lower: float = -float("inf")
    upper: float = float("inf")


class Block(Protocol):
    """A group of parameters, and its map to unconstrained coordinates.

    A block knows which of its entries are fixed, and never changes those.
    """

    size: int
    """The number of unconstrained coordinates."""

    n_parameters: int
    """The degrees of freedom: less than `size` where a normalisation makes one redundant."""

    def pack(self, params: Params) -> Floats:
        """Return the coordinates of `params`."""

    def unpack(self, coordinates: Floats, params: Params) -> None:
        """Put new arrays for these coordinates into `params`."""

    def slope(self, coordinates: Floats, params: Params, totals: Totals) -> tuple[Floats, Floats]:
        """Return the exact gradient, and the diagonal of the complete-data information.

        The second only scales steps, so any positive approximation will do.
        """

    def maximize(self, params: Params, totals: Totals, updated: Params) -> None:
        """Put the M-step from `params` into `updated`.

        Without a closed form any step uphill will do: the solver shortens one that overshoots.
        """

    def on_boundary(self, params: Params, totals: Totals) -> Bools:
        """Tell which coordinates sit on a bound, where curvature says nothing of the error."""

    def estimates(self, params: Params) -> list[Estimate]:
        """List the free parameters, for summaries."""
