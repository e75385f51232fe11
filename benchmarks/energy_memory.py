"""The time and peak memory of both energy tests on 21,000 rows, with 199 permutations."""

import jaxtremes as jx
from benchmarks import harness


def main(run: harness.Run) -> None:
    days = jx.datasets.simulate_utopia(200 if run.options.quick else 21_000)
    tests = {
        "Independence test": lambda: jx.independence_test(days, ["V1", "V2"], ["V3", "V4"]),
        "Two-sample test": lambda: jx.equal_distribution_test(days, ["V1", "V2"], "Season"),
    }
    for name, test in tests.items():
        job = run.measure(f"{name}, {len(days):,} rows", test, 0)
        job.answered(job.result.statistic)
        print(job.result)
