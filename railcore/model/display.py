"""How a result shows itself in a notebook. The package says how on import, since `model` draws nothing."""

from collections.abc import Callable
from typing import Any

_to_html: Callable[[Any], str] | None = None


def register_html(to_html: Callable[[Any], str]) -> None:
    global _to_html
    _to_html = to_html


def html_of(result: Any) -> str | None:
    """None, if nothing is registered, has a notebook show the plain `repr`."""
    return None if _to_html is None else _to_html(result)
