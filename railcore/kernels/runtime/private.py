"""A guard for the modules that extend classes which Numba does not publish."""

import inspect


def expect_methods(private_class: type, **arguments: int) -> None:
    """Raise unless a class of Numba's has these methods, each with so many arguments beside `self`.

    To override a method that has been renamed is no error, and would have no effect.
    """
    for name, count in arguments.items():
        if len(inspect.signature(getattr(private_class, name)).parameters) != 1 + count:
            raise TypeError(f"{private_class.__name__}.{name} takes other arguments")
