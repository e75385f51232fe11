"""The one warning that gathers a fit's findings, and the one about its answers."""

import numpy as np
import pandas as pd

from jaxtremes.errors import CheckWarning, warn
from jaxtremes.records.summary import RecordSummary


def report(record: RecordSummary, *findings: str) -> RecordSummary:
    """Warn of a fit's findings, and keep them for its summary after those about the record."""
    if found := tuple(filter(None, findings)):
        warn("\n".join(found), CheckWarning)
    return record._replace(findings=(*record.findings, *found))


def warn_if_negative(answers: pd.DataFrame, observed: np.ndarray, response: str) -> pd.DataFrame:
    """The answers, as they came. `observed` has the data's own sign."""
    if (answers["lower"] < 0).any() and observed.min(initial=0) >= 0:
        part = "An estimate" if (answers["estimate"] < 0).any() else "An interval"
        warn(
            f"{part} reaches {answers.min(axis=None):.3g}, though {response} is never negative in "
            "the data. If it cannot be, read that as zero, or model its logarithm. In an upper "
            "tail, a 'profile' `method` or `fit_tail` gives better intervals.",
            CheckWarning,
        )
    return answers
