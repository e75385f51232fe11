"""The subcommand `jaxtremes return-level`: return levels, and the other design questions.

It takes a file through the whole pipeline. `tails.py` makes the fits, and
`questions.py` computes from them what the options ask for.
"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from jaxtremes.cli import groups, options
from jaxtremes.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def return_level(
    file: options.File,
    response: options.Response,
    record: groups.RecordOptions,
    questions: groups.QuestionOptions,
    attribution: groups.AttributionOptions,
    targets: groups.TargetOptions,
    intervals: groups.UncertaintyOptions,
    automatic: groups.AutomaticOptions,
    model: groups.ModelOptions,
    clusters: groups.ClusterOptions,
    peaks: groups.PeakOptions,
    annual: groups.MaximaOptions,
    bulletin: groups.BulletinOptions,
    outputs: groups.OutputOptions,
    reading: groups.ReadingOptions,
    site: Annotated[
        str | None,
        Option(
            metavar="NUMBER", help="The station, for --bulletin17c, if a USGS file has several."
        ),
    ] = None,
) -> None:
    """Estimate the return levels of a column, with intervals.

    The model is automatic, unless a threshold, a formula, clusters, --family, --maxima, --law,
    --bulletin17c or another --method is given. A model with covariates is averaged over the rows of
    FILE, unless --new or --over is given. --value, --risk, --layer and --event ask the fit other
    questions, and --within or --sectors count the events of a sector or a season.
    """
    from jaxtremes import plot as plots
    from jaxtremes.cli.bulletin17c import check_bulletin_options, read_peak_inputs
    from jaxtremes.cli.conditions import factual_row, read_attribution, read_within
    from jaxtremes.cli.fitting import given
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.output import (
        check_destinations,
        emit_answers,
        emit_model,
        emit_plot,
        emit_table,
    )
    from jaxtremes.cli.questions import answer, attribute
    from jaxtremes.cli.tails import FitOptions, fit_tails
    from jaxtremes.pages.wording import of_column
    from jaxtremes.plot.return_periods import interval_label
    from jaxtremes.tables.names import known_column

    yearly_fit_count = annual.fit_count + int(bulletin.bulletin17c)
    check_bulletin_options(bulletin, site=site)
    _check_combinations(record, questions, targets, intervals, annual, outputs, yearly_fit_count)
    _check_event(attribution, questions, targets, outputs, yearly_fit_count)
    other_files = [targets.new, targets.over, annual.history]
    check_destinations(
        outputs.output, outputs.plot, [file, *other_files], outputs.plot_data, outputs.save
    )
    if bulletin.bulletin17c:
        data, (new, over), history = read_peak_inputs(
            file, [targets.new, targets.over], annual.history, reading, site=site, by=record.by
        )
    else:
        data, new, over, history = read_inputs(file, other_files, reading)
    response = known_column(response, data.columns, str(file))
    within, event = read_within(questions.within, data), read_attribution(attribution, data)

    covariate_rows = over if new is None else new
    if event is not None:
        covariate_rows = factual_row(event)
    needs_covariates = within or questions.sectors or outputs.save
    fits = fit_tails(
        data,
        response,
        FitOptions(record, automatic, model, clusters, peaks, annual, bulletin),
        history=history,
        covariate_rows=covariate_rows,
        method=intervals.method,
        seed=intervals.seed,
        summary=outputs.summary,
        # A fit that is not saved, and not evaluated at given rows, can skip the covariates that its
        # return levels would not use.
        levels_only=covariate_rows is None and not needs_covariates,
    )

    level, method, draws, seed = intervals
    interval_options = given(
        level=level, method=method, size=draws, seed=seed, over=over, within=within
    )
    if event is None:
        subject, table, paint = answer(questions, fits, new, **interval_options)
    else:
        subject, table, paint = attribute(fits[0], event, **interval_options)
    if questions.within:
        response += f" within {' and '.join(questions.within)}"
    # With --by, the only fit is a `StationFits`, which maps the stations to their own fits.
    single_fits = list(fits[0].values()) if record.by else fits
    interval_kinds = " or ".join(
        dict.fromkeys(interval_label(fit, level, method) for fit in single_fits)
    )
    heading = f"{of_column(subject, response)}, with {interval_kinds}s"
    emit_answers(heading, table, new, outputs.output)
    emit_model(fits[0], outputs.save)
    if outputs.plot_data is not None:
        curve = plots.return_level_data(
            fits[0], definition=questions.definition, **interval_options
        )
        emit_table(curve, outputs.plot_data)
    if outputs.plot is not None:
        # The answer goes in the left panel, and a check of the fit in the right.
        emit_plot(outputs.plot, lambda ax: paint(ax=ax), lambda ax: _diagnostic_plot(fits, ax))


def _check_combinations(
    record: groups.RecordOptions,
    questions: groups.QuestionOptions,
    targets: groups.TargetOptions,
    intervals: groups.UncertaintyOptions,
    annual: groups.MaximaOptions,
    outputs: groups.OutputOptions,
    yearly_fit_count: int,
) -> None:
    """Refuse options that exclude one another, before any file is read.

    `yearly_fit_count` is the number of fits to annual maxima that the options ask for.
    """
    from jaxtremes import checks
    from jaxtremes.cli.fitting import given, refuse_together
    from jaxtremes.cli.questions import check_questions
    from jaxtremes.univariate.tails.uncertainty import METHODS

    curve_options = given(plot=outputs.plot, plot_data=outputs.plot_data, loss=questions.loss)
    if targets.new is not None and curve_options:
        raise InputError("--loss and --plot are for one curve of levels, so they exclude --new.")
    if questions.sectors is not None:
        refuse_together("--sectors", given(new=targets.new, plot_data=outputs.plot_data))
    checks.probability(intervals.level, "level")
    checks.choice(intervals.method, METHODS, "method")
    check_questions(
        questions, has_years=targets.over is not None, several_fits=yearly_fit_count > 1
    )
    if yearly_fit_count > 1:
        single_fit_options = given(save=outputs.save, plot_data=outputs.plot_data, by=record.by)
        refuse_together("A comparison of laws", single_fit_options)
    if record.by:
        refuse_together("--by", curve_options | given(history=annual.history))


def _check_event(
    attribution: groups.AttributionOptions,
    questions: groups.QuestionOptions,
    targets: groups.TargetOptions,
    outputs: groups.OutputOptions,
    yearly_fit_count: int,
) -> None:
    """Refuse an attribution that is incomplete, or that comes with another question."""
    from jaxtremes.cli.conditions import check_attribution
    from jaxtremes.cli.fitting import given, refuse_together

    check_attribution(attribution)
    if attribution.event is None:
        return
    defaults = groups.QuestionOptions()._asdict()
    asked = [name for name, value in questions._asdict().items() if value != defaults[name]]
    refuse_together("--event", [*asked, *given(**targets._asdict(), plot_data=outputs.plot_data)])
    if yearly_fit_count > 1:
        refuse_together("A comparison of laws", ["event"])


def _diagnostic_plot(fits: list[Any], ax: "Axes") -> None:
    """Draw the diagnostic panel: the L-moment ratio diagram for --law, or else a QQ plot."""
    from jaxtremes import plot as plots
    from jaxtremes.univariate.lmoments.result import LMomentFit

    # Any fits by L-moments come after the others.
    if isinstance(fits[-1], LMomentFit):
        plots.lmoment_ratios(fits[-1], ax)
    else:
        plots.qq(fits[0], ax=ax)
