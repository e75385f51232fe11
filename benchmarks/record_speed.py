"""`fit_tail` and its return levels on dated records: 60 years of days, and 6 and 60 of hours."""

import warnings

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.record_laws import RECORD_LAWS

_RECORDS = (("slow river", 60, "days"), ("hourly waves", 6, "hours"), ("hourly waves", 60, "hours"))


def main(run: harness.Run) -> None:
    for name, years, rows in _RECORDS[:1] if run.options.quick else _RECORDS:
        record = RECORD_LAWS[name].record(years, 0)

        def job(record: pd.DataFrame = record) -> pd.DataFrame:
            with warnings.catch_warnings(action="ignore"):
                return jx.fit_tail(record, "y").return_level([10, 100])

        measured = run.measure(f"{years} years of {rows}", job)
        measured.answered(measured.result["estimate"])
