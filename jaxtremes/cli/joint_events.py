"""The options that describe a joint event, such as --above Y1=7, and the answers about it.

The subcommands `joint` and `spatial` share them. Nothing here imports JAX until it is called.
"""

from typing import Annotated, Any, NamedTuple

from typer import Option

from jaxtremes.cli.notes import note
from jaxtremes.errors import InputError

# How the help shows the values of the options that bound an event.
_LEVELS = "COLUMN=LEVEL"
_PERIODS = "COLUMN=YEARS"
_BOUND_OPTIONS = (
    "--above",
    "--below",
    "--period",
    "--given-above",
    "--given-below",
    "--given-period",
)
# Which of those options make the event, and which make the event to condition on.
_EVENT = slice(0, 3)
_CONDITION = slice(3, 6)
# A note gives the return levels of at most this many columns.
_MOST_LISTED = 30

_Bounds = dict[Any, float]
"""The levels or periods of one option, by column. A number without a name has the key None."""


class EventOptions(NamedTuple):
    """A joint event, any event to condition on, and what is asked about them."""

    above: Annotated[
        list[str] | None,
        Option(
            metavar=_LEVELS,
            help="A level that a column is above; may be repeated. A level without a column's name "
            "is for every --column.",
        ),
    ] = None
    below: Annotated[
        list[str] | None,
        Option(metavar=_LEVELS, help="A level that a column is below; may be repeated."),
    ] = None
    period: Annotated[
        list[str] | None,
        Option(
            metavar=_PERIODS,
            help="Like --above, with the level given as that column's return period in years.",
        ),
    ] = None
    at_least: Annotated[
        int | None,
        Option(help="How many columns must be above their levels; 1 means any.  [default: all]"),
    ] = None
    given_above: Annotated[
        list[str] | None,
        Option(metavar=_LEVELS, help="Like --above, for the event to condition on."),
    ] = None
    given_below: Annotated[
        list[str] | None,
        Option(metavar=_LEVELS, help="Like --below, for the event to condition on."),
    ] = None
    given_period: Annotated[
        list[str] | None,
        Option(metavar=_PERIODS, help="Like --period, for the event to condition on."),
    ] = None
    given_at_least: Annotated[
        int | None, Option(help="Like --at-least, for the event to condition on.")
    ] = None
    return_period: Annotated[
        bool, Option("--return-period", help="Give the mean years between such events.")
    ] = False
    sample: Annotated[
        int | None, Option(metavar="N", help="Give N synthetic rows from the region.")
    ] = None

    @property
    def is_asked(self) -> bool:
        """Whether any of these options was given."""
        return self != EventOptions()

    def bounds(self) -> list[_Bounds]:
        """Check the options, and return the levels of each of the `_BOUND_OPTIONS`."""
        conditions = self.given_above, self.given_below, self.given_period
        texts = self.above, self.below, self.period, *conditions
        bounds = [
            read_levels(values or [], option)
            for values, option in zip(texts, _BOUND_OPTIONS, strict=True)
        ]
        if not any(bounds[_EVENT]) and self.sample is None:
            raise InputError("Give a level, such as --above Y1=7 --above Y2=7.")
        if [self.has_condition, self.return_period, self.sample is not None].count(True) > 1:
            raise InputError("Choose one of --return-period, --sample and the --given options.")
        return bounds

    @property
    def has_condition(self) -> bool:
        """Whether there is an event to condition on."""
        has_level = bool(self.given_above or self.given_below or self.given_period)
        return has_level or self.given_at_least is not None

    def keywords(self, bounds: list[_Bounds], columns: list[str]) -> dict[str, Any]:
        """The event as the keyword arguments of a joint model of these `columns`."""
        from jaxtremes.multivariate.joint.event import Event

        event = _event(bounds[_EVENT], columns, self.at_least)
        if self.has_condition:
            event["given"] = Event(**_event(bounds[_CONDITION], columns, self.given_at_least))
        return event


def answer_event(fit: Any, event: dict[str, Any], asked: EventOptions, **intervals: Any) -> Any:
    """Return the table that was `asked` for about an `event`, and print a note on what it is.

    `event` is the result of `asked.keywords`. `intervals` has the `level`, the `size`, the `seed`
    and any `block` of the bootstrap.
    """
    import pandas as pd

    if event["periods"]:
        levels = fit.marginal_levels(event["periods"])
        listed = ", ".join(f"{name} = {x:.4g}" for name, x in levels[:_MOST_LISTED].items())
        more = f", and {len(levels) - _MOST_LISTED:,} more" if len(levels) > _MOST_LISTED else ""
        note(f"The periods stand for {listed}{more}")
    interval = f"with a {100 * intervals['level']:g}% interval"
    if asked.sample is not None:
        table = fit.sample(asked.sample, **event, seed=intervals["seed"])
        note(f"Synthetic rows, from a region of probability {table.attrs['probability']:.4g}")
    elif asked.return_period:
        table = pd.DataFrame([fit.return_period(**event, **intervals)])
        note(f"The mean years between events, {interval}")
    else:
        table = pd.DataFrame([fit.probability(**event, **intervals)])
        table["log_estimate"] = fit.log_probability(**event)
        note(f"The probability for one row, {interval}")
    return table


def read_levels(texts: list[str], option: str) -> _Bounds:
    """The levels in the COLUMN=NUMBER values of an `option`, by column.

    A number without a name has the key None. A column's name may itself hold an equals sign.
    """
    from jaxtremes import checks

    levels: dict[str | None, float] = {}
    for text in texts:
        name, equals_sign, number = text.rpartition("=")
        key = name.strip() if equals_sign else None
        if key in levels:
            raise InputError(f"{option} has two levels for {repr(key) if key else 'all columns'}.")
        try:
            levels[key] = checks.number(float(number), option)
        except ValueError:
            raise InputError(
                f"{option} takes COLUMN=NUMBER with a decimal point, such as Y1=7.5, not {text!r}."
            ) from None
    return levels


def _event(bounds: list[_Bounds], columns: list[str], at_least: int | None) -> dict[str, Any]:
    """The keyword arguments of an `Event`, from the bounds of its three options.

    `bounds` has the levels to be above, the levels to be below and the periods, in that order. A
    number without a name applies to every column that none of the three names.
    """
    unnamed = [name for name in columns if not any(name in by_column for by_column in bounds)]
    event: dict[str, Any] = {}
    for key, by_column in zip(("above", "below", "periods"), bounds, strict=True):
        levels = dict(by_column)
        if None in levels:
            bare_level = levels.pop(None)
            levels = dict.fromkeys(unnamed, bare_level) | levels
        event[key] = levels or None
    event["at_least"] = at_least
    return event
