"""Nothing is written over an input, and the text in a file stays text."""

import csv
import io
import os
from pathlib import Path

import pandas as pd
import pytest

from jaxtremes.io.tables import to_csv


@pytest.mark.parametrize(
    "files",
    [
        "~/data.csv -o data.csv",
        "data.csv -o ~/data.csv",
        "data.csv -o hard.csv",
        "data.csv -o soft.csv",
        "data.csv --new ~/new.csv -o new.csv",
    ],
)
def test_an_input_is_not_overwritten_under_another_name(run, files, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    os.link("data.csv", "hard.csv")
    os.symlink("data.csv", "soft.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(f"return-level {files} -r Y --per-year 300 --threshold 50")
    assert (done.code, "would overwrite" in done.err) == (2, True)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_no_label_splits_a_row():
    labels = ["a\r=1+1", "b\r\n=2", 'c"\r\n"', "d\n"]
    rows = list(
        csv.reader(io.StringIO(to_csv(pd.DataFrame({"x\r=y": labels, "n": 1})), newline=""))
    )
    assert rows == [["x\r=y", "n"], *([label, "1"] for label in labels)]


def test_escape_characters_do_not_reach_the_terminal(run, utopia):
    name = "Y\x1b[2J\x9b"
    utopia[["Y", "V3"]].set_axis([name, "v\x1b]0;"], axis=1)[:600].to_csv("odd.csv", index=False)
    done = run("quantile odd.csv --threshold 30 --scale . --summary -r", name)
    assert done.code == 0
    assert not {"\x1b", "\x9b"} & set(done.out + done.err)
    assert r"Y\x1b[2J\x9b" in done.err


def test_a_column_is_not_taken_for_an_option(run):
    Path("odd.csv").write_text("`level`,it's `tail`\n1,2\n")
    assert """'`level`', "it's `tail`".""" in run("quantile odd.csv -r Y").err
