"""``None`` and ``"auto"`` both mean "choose for me", unless each has a meaning of its own."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from types import NoneType
from typing import Any, TypeVar, cast, get_args

F = TypeVar("F", bound=Callable[..., Any])


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def respell(model: Any) -> None:
    """Where a field's type has only one of the two words, put that in place of the other."""
    for field in dataclasses.fields(model):
        kinds = [one for part in get_args(field.type) for one in get_args(part) or [part]]
        has_auto = "auto" in kinds or str in kinds or is_auto(field.default)
        value = getattr(model, field.name)
        if is_auto(value) and NoneType in kinds and not has_auto:
            object.__setattr__(model, field.name, None)
        elif value is None and NoneType not in kinds and any(map(is_auto, [*kinds, field.default])):
            object.__setattr__(model, field.name, "auto")


def chooses(*names: str) -> Callable[[F], F]:
    """Declare the arguments that a function chooses if they are None, which "auto" then becomes."""

    def decorate(function: F) -> F:
        keys = {*names, *map(list(inspect.signature(function).parameters).index, names)}

        def spelt(key: int | str, value: Any) -> Any:
            return None if key in keys and is_auto(value) else value

        @wraps(function)
        def call(*given: Any, **named: Any) -> Any:
            placed = [spelt(*pair) for pair in enumerate(given)]
            return function(*placed, **{name: spelt(name, value) for name, value in named.items()})

        return cast(F, call)

    return decorate
