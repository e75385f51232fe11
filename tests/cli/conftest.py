from types import SimpleNamespace

import pytest

from jaxtremes.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, utopia):
    """Run the command in a folder that holds data.csv and new.csv."""
    monkeypatch.chdir(tmp_path)
    utopia.to_csv("data.csv", index=False)
    utopia[["Season", "V3"]][148:152].to_csv("new.csv", index=False)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, more)])
        captured = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=captured.out, err=captured.err)

    return run
