"""A covariate-averaged return level for 10,000 posterior draws over 10,000 rows."""

from benchmarks import harness
from benchmarks.paper_models import fit_models, task_one


def main(run: harness.Run) -> None:
    options = run.options
    data, rows = task_one(options.data, options.quick)
    model = fit_models(data, 0.9 if options.quick else 0.95, options.quick)[5]
    size = 50 if options.quick else 10_000
    job = run.measure(
        f"{size:,} draws by {len(rows):,} rows",
        lambda: model.return_level_draws(200, size, over=rows, average="bayesian_bootstrap"),
        1,
    )
    job.answered(job.result.median())
    print(f"The median is {job.result.median():.1f}.")
