"""The one exception for bad input, and the checks of arguments that raise it."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The data or the arguments cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> import bayescale as bs
    >>> try:
    ...     bs.Power(B=1.0, H=1.5)
    ... except bs.InputError as error:
    ...     print(error)
    H is 1.5; give a value above 0 and below 1.
    """


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {value!r}; use one of: {', '.join(options)}.")
    return value


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} is {value!r}; give a finite number above 0.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}; give a number between 0 and 1.")
    return float(value)
