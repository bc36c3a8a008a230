"""Keeps the argument names of release 0.1 working on the classes that it exported."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def renamed_arguments(**new_names: str) -> Callable[[Function], Function]:
    """Let a function also take keyword arguments by their old names, given as old="new"."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return function(*args, **{new_names.get(k, k): value for k, value in kwargs.items()})

        return cast(Function, call)

    return decorate
