"""The options that name rows of covariates: sectors, and the two climates of an attribution.

Each is written as COLUMN=VALUE. These functions turn that text into the arguments of a result's
`return_level`, `levels_by_sector` and `attribute`.
"""

from typing import Any

import pandas as pd

from jaxtremes import checks
from jaxtremes.cli.fitting import given, read_number, refuse_without
from jaxtremes.cli.groups import AttributionOptions
from jaxtremes.errors import InputError
from jaxtremes.tables.columns import kind_of
from jaxtremes.tables.names import columns_like


def read_within(texts: list[str] | None, data: pd.DataFrame) -> dict[str, Any] | None:
    """Read --within: LOW:HIGH is a range, with either end optional, and A,B a list of values."""
    conditions: dict[str, Any] = {}
    for name, text in _assignments(texts, "--within", "direction=337.5:22.5").items():
        if ":" in text and not _holds_labels(name, data):
            conditions[name] = tuple(read_number(end or None) for end in text.split(":"))
        else:
            conditions[name] = [_read_value(name, each, data) for each in text.split(",")]
    return conditions or None


def read_sectors(text: str) -> tuple[str, Any]:
    """Read --sectors, as the column and its count of sectors, its edges, its seasons or None."""
    name, _, listed = text.partition("=")
    if listed.isdecimal():
        return name, int(listed)
    return name, [read_number(each) for each in listed.split(",")] if listed else None


def check_attribution(options: AttributionOptions) -> None:
    """Refuse a part of an attribution without the rest."""
    if options.event is None:
        refuse_without("--event", given(**options._asdict()))
    elif not (options.factual and options.counterfactual):
        raise InputError("--event needs the two climates, in --factual and --counterfactual.")


def read_attribution(options: AttributionOptions, data: pd.DataFrame) -> dict[str, Any] | None:
    """Return the arguments of `attribute`, or None if no event was given.

    A covariate that the counterfactual climate leaves out keeps its factual value.
    """
    if options.event is None:
        return None

    def climate(texts: list[str] | None, option: str) -> dict[str, Any]:
        assigned = _assignments(texts, option, "year=2020")
        return {name: _read_value(name, text, data) for name, text in assigned.items()}

    factual = climate(options.factual, "--factual")
    changes = climate(options.counterfactual, "--counterfactual")
    # A misspelt column would be ignored, and leave that covariate the same in both climates.
    unknown = [name for name in changes if name not in factual]
    if unknown:
        raise InputError(
            f"--counterfactual names {checks.listing(unknown)}, but --factual has only "
            f"{checks.listing(factual)}. Give each covariate to --factual, with the same spelling."
        )
    return given(
        event=options.event,
        factual=factual,
        counterfactual=factual | changes,
        relative=options.relative,
    )


def factual_row(attribution: dict[str, Any] | None) -> pd.DataFrame | None:
    """Return the factual climate of `read_attribution` as a row, which names a fit's covariates."""
    return None if attribution is None else pd.DataFrame([attribution["factual"]])


def _assignments(texts: list[str] | None, option: str, example: str) -> dict[str, str]:
    """Split each COLUMN=VALUE. `option` and `example` are for the error message."""
    assigned: dict[str, str] = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name or not value or name in assigned:
            raise InputError(
                f"{option} takes COLUMN=VALUE, once for each column, as in {example}; not {text!r}."
            )
        assigned[name] = value
    return assigned


def _holds_labels(name: str, data: pd.DataFrame) -> bool:
    return any(kind_of(data[each]) == "labels" for each in columns_like(name, data.columns))


def _read_value(name: str, text: str, data: pd.DataFrame) -> Any:
    """Read a value as the column `name` holds it: as a label, a flag or a number."""
    if any(data[each].dtype.kind == "b" for each in columns_like(name, data.columns)):
        return {"true": True, "false": False}.get(text.lower(), text)
    return text if _holds_labels(name, data) else read_number(text)
