import io

import pandas as pd
import pytest

import jaxtremes as jx


@pytest.fixture
def gauges(run):
    table = 10 * jx.datasets.copula("gaussian", 0.7, ["Aire", "x=y", "Ouse"]).sample(3000)
    table.assign(note="fine").to_csv("gauges.csv", index=False, sep=";", decimal=",")
    return table


def test_the_command_repeats_the_library(run, gauges):
    done = run("joint gauges.csv --above Aire=60 --above x=y=50 --below Ouse=30 --method hrv -o -")
    fit = jx.fit_hidden_regular_variation(gauges)
    expected = fit.probability({"Aire": 60, "x=y": 50}, {"Ouse": 30})
    found = pd.read_csv(io.StringIO(done.out)).iloc[0]
    assert list(found[:3]) == pytest.approx(list(expected), rel=1e-6)


def test_the_default_is_fit_joint(run, gauges):
    gauges.assign(rain=range(len(gauges))).to_csv("wet.csv", index=False)
    done = run("joint wet.csv --above 50 --covariate rain --size 2 --summary -o -")
    assert "not seen to vary with 'rain'" in done.err
    found = pd.read_csv(io.StringIO(done.out))["log_estimate"].item()
    assert found == pytest.approx(jx.fit_joint(gauges).log_probability(50), abs=0.01)


def test_a_bare_level_is_for_every_other_numeric_column(run, gauges):
    line = "joint gauges.csv --method hrv --size 5 --below Ouse=30 --above"
    assert run(line, 50).out == run(line, "Aire=50", "--above", "x=y=50").out != ""


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "Give a level"),
        ("--above Aire=6,5", "decimal point"),
        ("--above Air=60 --above Ouse=60", "Did you mean 'Aire'"),
        ("--above Aire=60 --above Aire=70", "two levels"),
        ("--above Aire=60 --above note=1", "must be numeric"),
        ("--above 60 --quantile 0.9", "Name a --method"),
        ("--above 60 --method hrv --covariate note", "for --method auto"),
        ("--above 1 --method hrv", "--method geometric"),
    ],
)
def test_bad_options_are_named(run, gauges, options, cause):
    done = run(f"joint gauges.csv {options}")
    assert done.code == 2
    assert cause in done.err
