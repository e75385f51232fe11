import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx


def test_it_writes_what_the_library_gives(run, utopia):
    result = run(
        "quantile data.csv -r Y --new new.csv -p 0.999 --level 0.5 --quantile 0.9 -o out.csv "
        "--threshold-location Season --scale log(V3) --plot out.png --summary"
    )
    assert (result.code, result.out) == (0, "")
    assert "log(scale) ~ log(V3)" in result.err
    threshold = jx.fit_threshold(utopia, "Y", 0.9, "Season")
    wanted = jx.fit_pot(utopia, "Y", threshold, "log(V3)").quantile(0.999, utopia[148:152], 0.5)
    table = pd.read_csv("out.csv")
    assert list(table.columns) == ["Season", "V3", "estimate", "lower", "upper"]
    np.testing.assert_allclose(table[wanted.columns], wanted, rtol=1e-9)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_without_formulas_the_shared_columns_are_the_covariates(run):
    result = run("quantile data.csv -r Y --new new.csv --quantile 0.8")
    assert 's(V3, bs="cs") + Season' in result.err
    assert "only one file: 'Atmosphere'" in result.err
    assert pd.read_csv(io.StringIO(result.out), sep=r"\s+").estimate.nunique() == 4


def test_the_default_is_fit_tail_on_the_shared_columns(run, utopia):
    result = run("quantile data.csv -r Y --new new.csv -p 0.999 --seed 2 --plot out.png -o -")
    assert "Covariates: 'V3', 'Season'" in result.err
    wanted = jx.fit_tail(utopia, "Y", ["V3", "Season"], seed=2).quantile(0.999, utopia[148:152])
    np.testing.assert_allclose(pd.read_csv(io.StringIO(result.out))[wanted.columns], wanted, 1e-4)
    assert "Covariates: 'V3'." in run("quantile data.csv -r Y --new new.csv -c V3").err


def test_without_covariates_there_is_one_row(run):
    table = pd.read_csv(io.StringIO(run("quantile data.csv -r Y --threshold 50 -o -").out))
    assert table.probability.tolist() == [0.9999]


def test_an_input_column_named_like_a_result_is_kept(run):
    Path("new.csv").write_text("V3,estimate\n5,77\n")
    result = run("quantile data.csv -r Y --threshold 50 --scale V3 --new new.csv -o -")
    assert result.out.startswith("V3,estimate_input,estimate,lower,upper\n5,77,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv -r Y", "No such file"),
        ("data.csv -r Seasn", "Did you mean 'Season'"),
        ("data.csv -r Y --level 95", "--level must lie"),
        ("data.csv -r Y --no-covariates -p 0.5", "below the threshold's"),
        ("data.csv -r Y -c V3 --scale V3", "for the automatic model"),
        ("data.csv -r Y -c V3 --no-covariates", "excludes"),
        ("data.csv -r Y --threshold 50 --quantile 0.9", "excludes"),
        ("data.csv -r Y --scale exec('1')", "cannot run code"),
        ("data.csv -r Y -o data.csv", "overwrite"),
        ("data.csv -r Y -o no/out.csv", "existing folder"),
        ("data.csv -r Y --plot out.doc", "plot format"),
    ],
)
def test_bad_input_exits_with_a_message(run, line, message):
    result = run(f"quantile {line}")
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.slow
def test_the_real_task(run, shared, optimised):
    folder = shared / "eva2023"
    result = run("quantile -r Y -o - --new", folder / "AmaurotTestSet.csv", folder / "Amaurot.csv")
    assert result.err.count("Kept 2,455 of 21,000 rows") == 1
    table = pd.read_csv(io.StringIO(result.out))
    truth = pd.read_csv(folder / "AmaurotTestSet_truth.csv")["q0.9999"]
    assert len(table) == 100
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert table.estimate.corr(truth) > 0.9
