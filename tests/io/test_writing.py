"""A file is written whole, or not at all."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxtremes as jx
from jaxtremes.cli import main
from jaxtremes.io.writing import write_text

PEAKS = Path(__file__).parents[1] / "inputs" / "flashy_peaks.csv"


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)


@pytest.mark.parametrize(
    "command",
    [
        "return-level -o old.csv",
        "return-level --plot old.png",
        "return-level --save old.jxm",
        pytest.param("report -o old.html", marks=pytest.mark.slow),
    ],
)
def test_a_failed_write_leaves_the_old_file(command, full_disk, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (old := Path(command.split()[-1])).write_text("kept")
    response = jx.read_table(PEAKS).columns[-1]
    with pytest.raises(SystemExit, match="2"):
        main([*command.split(), str(PEAKS), "-r", response, "--law", "gev"])
    assert f"Cannot write {old}: No space left" in capsys.readouterr().err
    assert (old.read_text(), list(Path().iterdir())) == ("kept", [old])


def test_a_link_and_the_permissions_stay(tmp_path):
    (target := tmp_path / "levels.csv").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "latest.csv").symlink_to(target)
    write_text("new", link)
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("output", [[], ["-o", "-"], ["-o", "/dev/full"]])
def test_a_full_standard_output_is_an_error_in_words(output):
    response = jx.read_table(PEAKS).columns[-1]
    command = [sys.executable, "-m", "jaxtremes", "return-level", PEAKS, "-r", response, *output]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.endswith("No space left on device.\n")
    assert "Traceback" not in done.stderr
