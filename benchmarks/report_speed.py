"""`jaxtremes report` on 60 years of days, as a whole process, and the size of its page."""

import tempfile
from pathlib import Path

from benchmarks import harness
from benchmarks.record_laws import RECORD_LAWS
from benchmarks.startup import python


def main(run: harness.Run) -> None:
    years = 6 if run.options.quick else 60
    with tempfile.TemporaryDirectory() as name:
        cache, file, page = (Path(name, each) for each in ("cache", "gauge.csv", "report.html"))
        RECORD_LAWS["slow river"].record(years, 0).to_csv(file)
        command = "-m", "jaxtremes", "report", file, "-r", "y", "-o", page
        repeats = 0 if run.options.quick else 3
        run.measure(f"A report on {years} years of days", lambda: python(cache, *command), repeats)
        print(f"The page has {page.stat().st_size / 1e6:.2f} MB.")
