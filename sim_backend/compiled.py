"""The numba decorator of this package: cached, without the GIL, and keeping the signature."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True)(function))


def inlined(function: Function) -> Function:
    """For the inside of a hot loop, where a call would count the references to its arrays."""
    return cast(Function, numba.njit(inline="always")(function))
