"""Small arrays that the compiler can keep in registers.

Numba puts arrays on the heap and reads their size at run time. A kernel that takes the number of
states as the length of a tuple is compiled once per length, with its loops unrolled, and scratch
space on the stack then vanishes into registers.
"""

from typing import Any, TypeAlias

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

StateCount: TypeAlias = tuple[int, ...]


def state_count(d: int) -> StateCount:
    """Return `d` in a form that is a constant to the compiler."""
    return (0,) * d


@intrinsic
def _on_stack(typing_context: Any, states: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_data_type(like.dtype)
        return cgutils.alloca_once(builder, item, size=len(states) ** 2)

    return types.CPointer(like.dtype)(states, like), generate


on_stack: Any = _on_stack
"""``on_stack(states, like)`` points at room for a d×d matrix of the item type of `like`."""
