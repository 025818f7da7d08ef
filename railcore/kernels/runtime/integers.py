"""Kernels pass every integer to each other as an int64.

Numba would compile a function again for each width and constant value. Kernels rely on the one width too: they loop
over tuples of their arguments, whose items must be of one type.
"""

from typing import Any

from numba.core import types


def take_integers_as_int64(dispatcher: Any) -> None:
    """From the kernels that call this one."""
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(tuple(map(_widened, arguments)), keywords)


def _widened(argument: Any) -> Any:
    if isinstance(argument, types.Integer) and argument != types.uint64:
        return types.int64
    return types.misc.unliteral(argument)
