"""The main job on simulated Utopia data, where the true quantiles are known."""

import argparse

from matplotlib.figure import Figure

import jaxtremes as jx

PROBABILITY = 0.9999
LEVEL = 0.95


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", nargs="?", default="demo.png", help="where to save the figure")
    path = parser.parse_args().plot

    data = jx.datasets.simulate_utopia(21_000, seed=0, missing=0.02)
    new = jx.datasets.simulate_utopia(21_000, seed=1).sample(100, random_state=0, ignore_index=True)
    print(f"Fitting {len(data):,} simulated days with gaps; the first fit includes compilation.")
    tail = jx.fit_tail(data, "Y", per_year=300)
    print(f"\n{tail.summary()}")

    found = tail.quantile(PROBABILITY, new, level=LEVEL)
    truth = jx.datasets.utopia_quantile(PROBABILITY, new)
    table = new[["Season", "V2", "V3", "WindSpeed"]].join(found).assign(truth=truth)
    print(
        f"\nThe {PROBABILITY} quantile with {LEVEL:.0%} intervals, for 15 of {len(new)} new rows:"
    )
    print(table.head(15).round(1).to_string(index=False))
    covered = truth.between(found["lower"], found["upper"]).sum()
    error = ((found["estimate"] - truth) ** 2).mean() ** 0.5
    print(f"\n{covered} of {len(new)} intervals cover the truth; the RMSE is {error:.1f}.")

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    jx.plot.intervals(found, truth, ax=left)
    left.set_title(f"The {PROBABILITY} quantile, with {LEVEL:.0%} intervals")
    jx.plot.qq(tail, ax=right)
    figure.savefig(path, dpi=150)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
