"""A covariate-averaged return level for 10,000 posterior draws over 10,000 rows."""

from benchmarks import harness
from benchmarks.paper_models import fit_models, task_one


def main() -> None:
    options = harness.arguments(__doc__)
    data, rows = task_one(options.data, options.quick)
    model = fit_models(data, 0.9 if options.quick else 0.95, options.quick)[5]
    size = 50 if options.quick else 10_000
    timing = harness.measure(
        lambda: model.return_level_draws(200, size, over=rows, average="bayesian_bootstrap"), 1
    )
    print(
        f"{size:,} draws by {len(rows):,} rows: median {timing.result.median():.1f}; first call "
        f"{timing.first:.1f} s, warm {timing.warm:.1f} s, peak memory "
        f"{harness.peak_gigabytes():.2f} GB"
    )


if __name__ == "__main__":
    main()
