"""What `jaxtremes return-level` computes from its fit: the question that its options ask.

The questions are return levels, return periods, design life levels or risks, losses to
insurance layers, and attribution. `check_questions` runs before any file is read. After the fit,
`answer` calls the result's method for the question, and pairs its table with the matching plot.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from jaxtremes import plot as plots
from jaxtremes.cli.conditions import read_sectors
from jaxtremes.cli.fitting import given, refuse_together
from jaxtremes.cli.groups import QuestionOptions
from jaxtremes.errors import InputError
from jaxtremes.univariate.comparison import compare_fits
from jaxtremes.univariate.return_levels.decisions import minimise_loss

DEFAULT_PERIODS = (10.0, 50.0, 100.0, 200.0)

_QUESTIONS = ("period", "value", "risk", "layer")
# The other options that each question allows. "life" stands for --value together with --life.
_ALLOWED_WITH = {
    "period": ("loss", "definition", "average", "predictive", "within", "sectors"),
    "value": ("definition", "within"),
    "life": ("life", "within"),
    "risk": ("life", "within"),
    "layer": ("limit",),
}


class Answer(NamedTuple):
    """What the command shows for a question."""

    subject: str
    """The first words of the heading, such as "Return levels"."""
    table: pd.DataFrame
    paint: Callable[..., object]
    """A function that draws the answer on the axes in its keyword `ax`."""


def check_questions(questions: QuestionOptions, *, has_years: bool, several_fits: bool) -> None:
    """Refuse options that do not go together.

    `has_years` says that --over was given, whose rows can be the years of a design life.
    `several_fits` says that several distributions are being compared.
    """
    given_options = given(**questions._asdict() | {"average": _resampling(questions)})
    question, *other_questions = [name for name in _QUESTIONS if name in given_options] or [
        "period"
    ]
    refuse_together(f"--{question}", other_questions)
    if several_fits:
        refuse_together(
            "A comparison of laws", sorted(given_options.keys() - {"period", "definition"})
        )
    if "sectors" in given_options:
        others = given_options.keys() - {"sectors", "period", "definition"}
        refuse_together("--sectors", sorted(others))
    if question == "risk" and questions.life is None and not has_years:
        raise InputError("--risk needs the years of the design life, in --life.")
    if question == "period" and "life" in given_options:
        raise InputError("--life needs --value or --risk.")
    if question == "period" and "limit" in given_options:
        raise InputError("--limit needs --layer.")
    is_design_life = question == "value" and questions.life is not None
    allowed = _ALLOWED_WITH["life" if is_design_life else question]
    refuse_together(f"--{question}", sorted(given_options.keys() - {question, *allowed}))


def answer(
    questions: QuestionOptions, fits: list[Any], new: pd.DataFrame | None, **options: Any
) -> Answer:
    """Answer the question that the options ask, at the `new` rows if there are any.

    Several `fits` are compared by their return levels. `options` has the arguments that every
    question takes, such as `level` and `method`.
    """
    fit = fits[0]
    with_definition = options | given(definition=questions.definition)
    periods = questions.period or list(DEFAULT_PERIODS)
    if len(fits) > 1:
        table = compare_fits(fits, periods, new=new, **with_definition)
        return Answer("Return levels", table, partial(plots.compare_fits, fits, **with_definition))
    if questions.sectors is not None:
        table = fit.levels_by_sector(periods, *read_sectors(questions.sectors), **with_definition)
        return Answer("Return levels by sector", table, partial(plots.sectors, table))
    if questions.layer:
        layer_options: dict[str, Any] = options | {"limit": questions.limit, "yearly": True}
        table = fit.layer_loss(questions.layer, new=new, **layer_options)
        paint = partial(plots.layer_loss, fit, questions.layer, **layer_options)
        return Answer("Expected yearly losses to layers", table, paint)
    if questions.risk or (questions.value and questions.life is not None):
        paint = partial(plots.design_life, fit, questions.life, **options)
        if questions.risk:
            table = fit.design_life_level(questions.risk, questions.life, new=new, **options)
            return Answer("Design life levels", table, paint)
        table = fit.design_life_risk(questions.value, questions.life, new=new, **options)
        subject = f"Probabilities, in {questions.life:g} years, of passing these values"
        return Answer(subject, table, paint)
    if questions.value:
        table = fit.return_period(questions.value, new=new, **with_definition)
        paint = partial(plots.return_period, fit, questions.value, **with_definition)
        return Answer("Return periods of values", table, paint)
    level_options = with_definition | given(average=_resampling(questions))
    table = fit.return_level(
        periods, new=new, **level_options, **given(predictive=questions.predictive)
    )
    if questions.loss is not None:
        table["design"] = [
            _design_value(fit, period, questions.loss, level_options) for period in periods
        ]
    subject = "Predictive return levels" if questions.predictive else "Return levels"
    return Answer(subject, table, partial(plots.return_levels, fit, **level_options))


def attribute(fit: Any, attribution: dict[str, Any], **options: Any) -> Answer:
    """Compare an event between two climates. `attribution` has the arguments of `attribute`."""
    table = fit.attribute(**attribution, **options)
    table.index = table.index.set_names([*table.index.names[:-1], "quantity"])
    climates = attribution["factual"], attribution["counterfactual"]
    paint = partial(plots.attribution, fit, attribution["event"], *climates, **options)
    return Answer(f"Attribution of the value {attribution['event']:g}", table, paint)


def _resampling(questions: QuestionOptions) -> str | None:
    """The value of --average, or None for its default, "rows", which resamples nothing."""
    return None if questions.average == "rows" else questions.average


def _design_value(fit: Any, period: float, loss: str, options: dict[str, Any]) -> float:
    """The value of least expected `loss`, over draws of the return level for this period."""
    draw_options = {
        name: value for name, value in options.items() if name not in ("level", "method")
    }
    # The sign is -1 for a lower tail. That mirrors the loss, since the unsafe error is then a value
    # that is too high.
    sign = fit.record.sign
    draws = fit.return_level_draws(period, **draw_options)
    return sign * minimise_loss(sign * draws, loss).estimate
