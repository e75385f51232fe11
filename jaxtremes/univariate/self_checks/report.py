"""The one warning that gathers a fit's findings, and the one about its answers."""

import numpy as np
import pandas as pd

from jaxtremes.errors import CheckWarning, warn
from jaxtremes.records.record import Record


def report(record: Record, *findings: str) -> Record:
    """Warn of the findings, and keep them for the summary."""
    if found := tuple(filter(None, findings)):
        warn("\n".join(found), CheckWarning)
    return record._replace(findings=found)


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
