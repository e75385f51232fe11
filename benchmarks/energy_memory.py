"""The time and peak memory of both energy tests on 21,000 rows, with 199 permutations."""

import jaxtremes as jx
from benchmarks import harness


def main() -> None:
    days = jx.datasets.simulate_utopia(200 if harness.arguments(__doc__).quick else 21_000)
    together, first = harness.seconds(
        lambda: jx.independence_test(days, ["V1", "V2"], ["V3", "V4"])
    )
    alike, second = harness.seconds(
        lambda: jx.equal_distribution_test(days, ["V1", "V2"], "Season")
    )
    print(f"Independence: {together}, {first:.1f} s\nEqual distributions: {alike}, {second:.1f} s")
    print(f"Peak memory on {len(days):,} rows: {harness.peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
