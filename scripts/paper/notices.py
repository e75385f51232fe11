"""Carrying the warnings of fits to every item that uses them."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jaxtremes as jx

Result = TypeVar("Result")


@contextmanager
def recorded() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        for category in (jx.DataWarning, jx.FitWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        yield caught


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the name of a fit before its warnings."""
    prefix = f"{subject}: " if subject else ""
    try:
        with recorded() as caught:
            yield
    finally:
        for warning in caught:
            warnings.warn(f"{prefix}{warning.message}", warning.category, stacklevel=1)


@contextmanager
def attempted(subject: str = "") -> Iterator[None]:
    """For one entry of a table: a failed fit or a missing extra is only a warning."""
    with about(subject):
        try:
            yield
        except (jx.FitError, jx.InputError, ImportError) as error:
            warnings.warn(f"No result. {error}", jx.FitWarning, stacklevel=1)


def shared(fit: Callable[..., Result]) -> Callable[..., Result]:
    """Fit once for any arguments, and repeat the fit's warnings to each caller."""

    @functools.cache
    def once(*arguments: Any) -> tuple[Result, list[warnings.WarningMessage]]:
        with recorded() as caught:
            return fit(*arguments), caught

    @functools.wraps(fit)
    def repeat(*arguments: Any) -> Result:
        result, caught = once(*arguments)
        for warning in caught:
            warnings.warn(str(warning.message), warning.category, stacklevel=1)
        return result

    return repeat
