import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx

YEARS = pd.DataFrame({"year": range(1950, 2020)})
YEARS["y"] = np.random.default_rng(2).gumbel(100 + 0.3 * np.arange(70), 20)
TREND = "years.csv -r y --maxima --location year"
EVENT = "--event 170 --factual year=2019 --counterfactual year=1950 --relative"
SEASONS = "return-level data.csv -r Y --threshold 60 --rate Season --per-year 300 -t 50 --draws 50"


def printed(run, line):
    done = run(f"{line} -o -")
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


@pytest.mark.slow
def test_a_sector_is_its_row_of_the_table(run):
    table = printed(run, f"{SEASONS} --sectors Season --plot sectors.png").set_index("sector")
    assert list(table.index) == ["S1", "S2", "all"]
    alone = printed(run, f"{SEASONS} --within Season=S2 --plot one.png")
    np.testing.assert_allclose(alone.iloc[0], table.loc["S2", list(alone)])
    assert alone["estimate"].item() < table.loc["all", "estimate"]


@pytest.mark.slow
def test_an_event_is_attributed_in_a_table_and_in_a_report(run):
    YEARS.to_csv("years.csv", index=False)
    table = printed(run, f"return-level {TREND} {EVENT} --plot climates.png").set_index("quantity")
    fit = jx.fit_maxima(YEARS, "y", "year")
    expected = fit.attribute(170, {"year": 2019}, {"year": 1950}, relative=True)
    np.testing.assert_allclose(table, expected, rtol=1e-4)
    assert run(f"report {TREND} {EVENT}").code == 0
    page = Path("report.html").read_text("utf-8")
    assert "year = 1950" in page
    assert f"{expected['estimate']['probability_ratio']:.2f} (" in page

    synthesis = jx.synthesise({"<gauge>": expected}, {"model": expected})
    study = {"event": 170, "factual": {"year": 2019}, "counterfactual": {"year": 1950}}
    jx.report(fit, "study.html", attribution=study | {"synthesis": synthesis})
    page = Path("study.html").read_text("utf-8")
    assert "&lt;gauge&gt;" in page
    assert "<gauge>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--event 170", "needs the two climates"),
        ("--factual year=2019", "--event is needed for --factual"),
        (f"{EVENT} --period 10", "--event excludes --period"),
        ("--sectors year --value 3", "excludes"),
        ("--within year", "COLUMN=VALUE"),
        ("--within year=1:2 --layer 3", "--layer excludes --within"),
    ],
)
def test_options_that_do_not_go_together(run, options, message):
    YEARS.to_csv("years.csv", index=False)
    done = run(f"return-level {TREND} {options}")
    assert done.code == 2
    assert message in done.err


def test_a_misspelt_counterfactual_column_is_refused(run):
    YEARS.to_csv("years.csv", index=False)
    done = run(f"return-level {TREND} --event 170 --factual year=2019 --counterfactual yaer=1950")
    assert done.code == 2
    assert "'yaer'" in done.err


@pytest.mark.slow
def test_the_factual_climate_names_the_automatic_covariates(run):
    line = "return-level data.csv -r Y --per-year 300 --event 120"
    done = run(f"{line} --factual Season=S1 --counterfactual Season=S2")
    assert done.code == 0, done.err
    assert "Covariates: 'Season'." in done.err
