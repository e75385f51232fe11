import io
from pathlib import Path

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


@pytest.mark.slow
def test_the_command_asks_every_question(run, gauges):
    gauges.assign(day=pd.date_range("1990", periods=len(gauges))).to_csv("days.csv", index=False)
    fit = jx.fit_conditional(gauges, exchangeable=True, per_year=365.25)

    def table(options):
        done = run(f"joint days.csv --method conditional --exchangeable --size 4 -o - {options}")
        return pd.read_csv(io.StringIO(done.out))

    found = table("--period 5 --at-least 2 --return-period --plot both.png").iloc[0]
    assert list(found) == pytest.approx(list(fit.return_period(periods=5, at_least=2, size=4)))
    assert Path("both.png").stat().st_size > 20_000
    found = table("--above 60 --given-above Aire=60")["log_estimate"].item()
    expected = fit.log_probability({"x=y": 60, "Ouse": 60}, given={"Aire": 60})
    assert found == pytest.approx(expected)
    assert table("--sample 7 --window 2D").shape == (7, 3)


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
        ("--above 60 --return-period --sample 5", "Choose one"),
        ("--period 10 --method hrv", "--per-year"),
        ("--above 1 --method hrv", "--method geometric"),
    ],
)
def test_bad_options_are_named(run, gauges, options, cause):
    done = run(f"joint gauges.csv {options}")
    assert done.code == 2
    assert cause in done.err
