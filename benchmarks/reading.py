"""`read_table` on a plain file of 100 MB, beside `pandas.read_csv` with its dates parsed."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness

_ROWS_AT_ONCE = 20_000


def main(run: harness.Run) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gauge.csv")
        _write(path, 10**5 if run.options.quick else 10**8)
        size = f"{path.stat().st_size / 1e6:.0f} MB"
        # Only the length is kept, so that the peak is that of one reading.
        ours = run.measure(f"{size} of CSV", lambda: len(jx.read_table(path)), 3)
        if run.has_peer("pandas", harness.python_version):

            def peer() -> pd.DataFrame:
                return pd.read_csv(path, parse_dates=["time"])

            harness.compare(ours, "pandas", harness.median_seconds(peer, 3))
            same = (jx.read_table(path) == peer()).all(axis=None)
            harness.require(same, f"All {ours.result:,} rows are the same: {same}")


def _write(path: Path, size: int) -> None:
    rng, start = np.random.default_rng(0), pd.Timestamp("1980")
    with path.open("w", newline="") as file:
        while file.tell() < size:
            times = pd.date_range(start, periods=_ROWS_AT_ONCE + 1, freq="10min")
            columns = {
                "time": times[:-1],
                "flow": rng.gamma(2, 30, _ROWS_AT_ONCE).round(3),
                "stage": rng.gamma(9, 0.2, _ROWS_AT_ONCE).round(3),
                "rain": rng.exponential(0.4, _ROWS_AT_ONCE).round(1),
                "flag": rng.choice(["A", "P"], _ROWS_AT_ONCE),
            }
            pd.DataFrame(columns).to_csv(file, index=False, header=not file.tell())
            start = times[-1]
