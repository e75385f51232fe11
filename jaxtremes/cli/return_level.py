"""`jaxtremes return-level`."""

from typing import Any

from jaxtremes.cli import groups, options
from jaxtremes.errors import InputError


def return_level(
    file: options.File,
    response: options.Response,
    rows: groups.Rows,
    questions: groups.Questions,
    targets: groups.Targets,
    intervals: groups.Intervals,
    automatic: groups.Automatic,
    model: groups.Model,
    clusters: groups.Clusters,
    annual: groups.Maxima,
    outputs: groups.Outputs,
    reading: groups.Reading,
) -> None:
    """Estimate the return levels of a column, with intervals.

    The model is automatic, unless a threshold, a formula, clusters, --family, --maxima, --law or
    another --method is given. A model with covariates is averaged over the rows of FILE, unless
    --new or --over is given. --value, --risk and --layer ask the fit other questions.
    """
    from jaxtremes import plot as plots
    from jaxtremes.cli.fitting import (
        fit_automatic,
        fit_model,
        given,
        read_automatic,
        read_number,
        refuse,
        require_dates,
    )
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.output import (
        check_destinations,
        emit_answers,
        emit_model,
        emit_plot,
        emit_table,
    )
    from jaxtremes.cli.questions import answer
    from jaxtremes.cli.yearly import fit_yearly, year_rules
    from jaxtremes.plot.return_periods import interval_label
    from jaxtremes.tables.names import known_column

    _check_together(rows, questions, targets, intervals, annual, outputs)
    others = [targets.new, targets.over, annual.history]
    check_destinations(
        outputs.output, outputs.plot, [file, *others], outputs.plot_data, outputs.save
    )
    data, new, over, history = read_inputs(file, others, reading)
    response = known_column(response, data.columns, str(file))

    clustering = given(**{name: read_number(text) for name, text in clusters._asdict().items()})
    replaced = annual.fits or clustering or intervals.method != "posterior"
    is_automatic = model.is_automatic and not replaced
    own = read_automatic(automatic, data, chosen=is_automatic)
    if annual.fits:
        of_peaks = model._replace(scale=None, shape=None, family=None)._asdict()
        refuse("--maxima" if annual.maxima else "--law", "excludes", clustering | given(**of_peaks))
        fits = fit_yearly(
            data, response, rows, annual, model, history=history, summary=outputs.summary
        )
    else:
        refuse("--law or --maxima", "is needed for", given(zeros=annual.zeros))
        unused = given(location=annual.location, shape_prior=annual.shape_prior, history=history)
        refuse("--maxima", "is needed for", unused | year_rules(annual))
        if rows.per_year is None and not rows.by:
            require_dates(data, rows.time, response)
        asked_at, shared = (
            over if new is None else new,
            {"summary": outputs.summary, **rows._asdict()},
        )
        if is_automatic:
            own |= {"seed": intervals.seed, "levels_only": asked_at is None and not outputs.save}
            fits = [fit_automatic(data, asked_at, response, **own, **shared)]
        else:
            fits = [fit_model(data, asked_at, response, model, **clustering, **shared)]

    level, method, size, seed = intervals
    asked = given(level=level, method=method, size=size, seed=seed, over=over)
    subject, table, paint = answer(questions, fits, new, **asked)
    each_fit = list(fits[0].values()) if rows.by else fits
    kinds = " or ".join(dict.fromkeys(interval_label(fit, level, method) for fit in each_fit))
    emit_answers(f"{subject} of {response}, with {kinds}s", table, new, outputs.output)
    emit_model(fits[0], outputs.save)
    if outputs.plot_data is not None:
        curve = plots.return_level_data(fits[0], definition=questions.definition, **asked)
        emit_table(curve, outputs.plot_data)
    if outputs.plot is not None:
        emit_plot(outputs.plot, lambda ax: paint(ax=ax), lambda ax: _check_plot(fits, ax))


def _check_together(
    rows: groups.Rows,
    questions: groups.Questions,
    targets: groups.Targets,
    intervals: groups.Intervals,
    annual: groups.Maxima,
    outputs: groups.Outputs,
) -> None:
    """Refuse options that exclude one another, before any file is read."""
    from jaxtremes import checks
    from jaxtremes.cli.fitting import given, refuse
    from jaxtremes.cli.questions import check_questions
    from jaxtremes.univariate.tails.uncertainty import METHODS

    of_one_curve = given(plot=outputs.plot, plot_data=outputs.plot_data, loss=questions.loss)
    if targets.new is not None and of_one_curve:
        raise InputError("--loss and --plot are for one curve of levels, so they exclude --new.")
    checks.probability(intervals.level, "level")
    checks.choice(intervals.method, METHODS, "method")
    check_questions(questions, has_years=targets.over is not None, several_fits=annual.fits > 1)
    if annual.fits > 1:
        of_one_fit = given(save=outputs.save, plot_data=outputs.plot_data, by=rows.by)
        refuse("A comparison of laws", "excludes", of_one_fit)
    if rows.by:
        refuse("--by", "excludes", of_one_curve | given(history=annual.history))


def _check_plot(fits: list[Any], ax: Any) -> None:
    from jaxtremes import plot as plots
    from jaxtremes.univariate.lmoments.result import LMomentFit

    if isinstance(fits[-1], LMomentFit):
        plots.lmoment_ratios(fits[-1], ax)
    else:
        plots.qq(fits[0], ax=ax)
