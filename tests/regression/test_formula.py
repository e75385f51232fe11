import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxtremes as jx
from jaxtremes.regression.design import build_design
from jaxtremes.regression.formula import parse_formula

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "y": RNG.normal(size=200),
        "x": RNG.uniform(1, 2, 200),
        "z": RNG.normal(size=200),
        "a": RNG.choice(["p", "q"], 200),
        "b": RNG.choice(["u", "v", "w"], 200),
        "month": RNG.integers(1, 5, 200),
        "wind speed (m/s)": RNG.uniform(size=200),
    }
)


def design(text, table=TABLE):
    return build_design(parse_formula(text, list(table.columns), "y"), table)[0]


def raw(text, table=TABLE):
    return design(text, table).terms[-1].matrix(table)[:, -1]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("y ~ a + x", "Intercept a[q] x"),
        ("~ a*b", "Intercept a[q] b[v] b[w] a[q]:b[v] a[q]:b[w]"),
        ("0 + a + b", "a[p] a[q] b[v] b[w]"),
        ("a:x", "Intercept a[p]:x a[q]:x"),
        ("a*x - 1", "a[p] a[q] x a[q]:x"),
        ("a/x", "Intercept a[q] a[p]:x a[q]:x"),
        ("(a + x + z)^2 - x:z", "Intercept a[q] x z a[q]:x a[q]:z"),
        ("z + (x - 1)", "z x"),
        ("(0 + x)*z", "x z x:z"),
        ("x - (z - 1) - 0", "Intercept x"),
        ("0 + x + (1 + z):a", "Intercept x z:a[p] z:a[q]"),
        ("x*1", "Intercept x"),
        ("x %in% z", "Intercept x:z"),
        ("x %in% (z + month)", "Intercept x:z:month"),
        ("month * x %in% z", "Intercept month x:z month:x:z"),
        ("factor(month)", "Intercept factor(month)[2] factor(month)[3] factor(month)[4]"),
        (". - b - `wind speed (m/s)`", "Intercept x z a[q] month"),
    ],
)
def test_columns_are_those_of_r(text, names):
    assert design(text).names == names.split()


def test_a_lone_interaction_spans_every_cell_once():
    assert np.linalg.matrix_rank(design("a:b").matrix(TABLE)) == len(design("a:b").names) == 6


def test_an_interaction_spans_its_cells_where_r_leaves_one_out():
    assert np.linalg.matrix_rank(design("a:z + a:b").matrix(TABLE)) == 2 + 6


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("log(x)", np.log(TABLE.x)),
        ("I(-x^2 + 2^-1)", 0.5 - TABLE.x**2),
        ("sin(2*pi*x/1.5e1)", np.sin(2 * np.pi * TABLE.x / 15)),
        ("I(z > 0)", TABLE.z > 0),
        ("I(b == 'v')", TABLE.b == "v"),
        ("I(month %% 2)", TABLE.month % 2),
        ("I(2*month %% 3)", 2 * (TABLE.month % 3)),
        ("I((2*month) %% 3)", 2 * TABLE.month % 3),
        ("I(1 + x / -month %% 5 %% 7 * 2)", 1 + TABLE.x / (-TABLE.month % 5) * 2),
        ("pmin(3*abs(month)^2 %% 5, 9 %% 5)", np.minimum(3 * (TABLE.month**2 % 5), 4)),
        ("pmax(z, .5)", np.maximum(TABLE.z, 0.5)),
        ("sqrt(`wind speed (m/s)`)", np.sqrt(TABLE["wind speed (m/s)"])),
    ],
)
def test_arithmetic(text, wanted):
    np.testing.assert_allclose(raw(text), np.array(wanted, float))


@given(st.text(st.characters(exclude_characters="`"), min_size=1).filter(lambda name: name != "y"))
def test_any_column_name_works_in_back_quotes(name):
    table = pd.DataFrame({"y": TABLE.y.to_numpy(), name: TABLE.x.to_numpy()})
    np.testing.assert_allclose(raw(f"log(`{name}`)", table), np.log(TABLE.x))


@pytest.mark.parametrize("name", ["lambda", "Wind.Speed", "q0.95", "débit", "s", "k", "pi", "v_0"])
def test_bare_names_that_python_or_the_grammar_reserves(name):
    table = TABLE[["y", "x"]].rename(columns={"x": name})
    assert design(f"s({name}, k=4)", table).terms[-1].label == f"s({name})"


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('ran').touch()",
        "I(open('ran', 'w'))",
        "{open('ran', 'w')}",
        "s(x, k=exec('1'))",
        "x.to_csv('ran')",
        "I([c for c in x])",
        "x; import os",
        "np.log(x)",
    ],
)
def test_code_is_refused_and_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jx.InputError, match="cannot run code"):
        design(text)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Months", "Did you mean 'month'"),
        ("s(montth)", "Did you mean 'month'"),
        ("wind speed", "back-quotes"),
        ("x +", "malformed"),
        ("(x", "malformed"),
        ("2*x", r"inside I\(\)"),
        ("1*x", "a column on each side"),
        ("x^2", r"I\(x\^2\)"),
        ("", "no terms"),
        ("0", "no terms"),
        ("x + y", "response"),
        ("z ~ x", "right-hand side"),
        ("'x'", "names no column"),
        ('s(x, z, bs="cr")', r"use te\(\)"),
        ("s(x, z, k=c(4, 5))", "with one k"),
        ('te(x, z, bs="tp")', r"is for s\(\)"),
        ("s(x, bs='gp')", "Unknown basis"),
        ("s(x, k=2)", "at least 3"),
        ("s(x, k=z)", "constant"),
        ("s(x, df=2)", "Unknown option"),
        ("s(x, period=1)", "cyclic"),
        ("s(x, k=1e9)", "limit"),
        ("s(month, k=8)", "distinct values"),
        ("s(a)", "must be numeric"),
        ("a:s(x)", "by="),
        ("log(z)", "undefined"),
        ("x + I(3*x - 1)", "collinear with 'Intercept', 'x'"),
        ("s(x) + s(x, k=5)", "collinear"),
        ("a + I(a == 'p')", "collinear"),
        ("I(0*x)", "is zero in all"),
        ("I(" * 500 + "x" + ")" * 500, "formula"),
        (None, "is text"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(jx.InputError, match=message):
        design(text)


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
def test_true_is_spelt_as_in_r_or_in_python(dtype):
    table = TABLE.assign(wet=(TABLE.z > 0).astype(dtype))
    for text in ('I(wet == "TRUE")', 'I(wet == "True")', 'I(wet != "FALSE")'):
        np.testing.assert_array_equal(raw(text, table), TABLE.z > 0)


def test_a_huge_formula_is_refused_before_it_is_built():
    numbers = pd.DataFrame(RNG.normal(size=(300, 20))).add_prefix("v")
    levels = pd.DataFrame({name: RNG.permutation(300) % 150 for name in "abcd"}).astype("category")
    flags = numbers > 0
    for text, table in ((".^5", numbers), ("a*b*c*d", levels), (":".join(flags), flags)):
        with pytest.raises(jx.InputError, match="the limit is 5,000"):
            design(text, table.assign(y=0.0))


def test_smooths_of_a_copied_column_are_collinear():
    with pytest.raises(jx.InputError, match=r"s\(copy\).* collinear"):
        design("s(x) + s(copy)", TABLE.assign(copy=2 * TABLE.x))


PIECES = (
    "x z a b 1 0 2 .5 + - * : / ^ ( ) ) , = == %% %in% s( te( I( c( log( factor( k= by= bs= 'cc' ."
)


@given(st.lists(st.lists(st.sampled_from(PIECES.split()), max_size=8), min_size=40, max_size=40))
def test_any_text_gives_a_design_or_an_input_error(formulas):
    for pieces in formulas:
        try:
            built = design(" ".join(pieces))
        except jx.InputError:
            continue
        assert np.isfinite(built.matrix(TABLE)).all()
