import html
import re

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def river():
    """Thirty years of days, with 1995 missing and 2003 absent."""
    days, rng = pd.date_range("1990", "2019-12-31"), np.random.default_rng(0)
    wet = rng.uniform(size=len(days)) < 0.2 + 0.15 * np.cos(2 * np.pi * days.day_of_year / 365)
    flow = pd.Series(wet * rng.exponential(100, len(days))).ewm(alpha=0.12).mean().round(2)
    table = pd.DataFrame({"date": days, "flow": flow.mask(days.year == 1995)})
    return table[days.year != 2003].reset_index(drop=True)


@pytest.fixture(scope="session")
def sections():
    """Each section's text by its anchor, in order, with a bar between cells."""

    def read(path):
        found = re.findall(r'<section id="(.+?)">(.+?)</section>', path.read_text("utf-8"), re.S)
        return {
            anchor: html.unescape(re.sub(r"<.*?>", "", re.sub(r"</t[hd]>", "|", body)))
            for anchor, body in found
        }

    return read
