"""The call that made a result, and its warnings, which a report repeats."""

import functools
import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

from jaxtremes.errors import listening, one_check_warning

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_KEY = "origin of the result"
# A longer list is data, and no setting.
_MOST_ITEMS = 12


class Origin(NamedTuple):
    call: str
    """As Python, in which a table or a function stands as the name of its argument."""
    time: Any
    """The argument that named the column of dates."""
    warnings: tuple[str, ...]


def remembered(verb: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    names = list(inspect.signature(verb).parameters)

    @functools.wraps(verb)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with listening() as heard, one_check_warning():
            result = verb(*args, **keywords)
        given = dict(zip(names, args, strict=False)) | keywords
        vars(result)[_KEY] = Origin(spelled(verb.__name__, given), given.get("time"), (*heard,))
        return result

    return call


def origin_of(result: object) -> Origin | None:
    """None for one that was loaded from a file, or derived from another."""
    return vars(result).get(_KEY)


def spelled(function: str, given: Mapping[str, Any]) -> str:
    """A call of a public function, with its first argument by place and the others by name."""
    first, *others = given
    named = (f"{name}={_literal(given[name]) or name}" for name in others)
    return f"jx.{function}({', '.join([first, *named])})"


def _literal(value: Any) -> str | None:
    if value is None or isinstance(value, bool):
        return repr(value)
    if isinstance(value, str | numbers.Real):
        return repr(str(value)) if isinstance(value, str) else str(value)
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        items = [_literal(each) for each in value]
        return None if None in items else f"[{', '.join(map(str, items))}]"
    if isinstance(value, dict) and len(value) <= _MOST_ITEMS:
        pairs = [(_literal(key), _literal(each)) for key, each in value.items()]
        plain = not any(None in pair for pair in pairs)
        return f"{{{', '.join(f'{key}: {each}' for key, each in pairs)}}}" if plain else None
    return None
