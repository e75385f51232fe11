"""Work that could not finish is refused before it starts, in a process whose memory is capped."""

import json
import subprocess
import sys
import zipfile

import pytest

import jaxtremes as jx

SCRIPT = """
import resource, sys
import numpy as np, pandas as pd
import jaxtremes as jx

rng = np.random.default_rng(0)
numbers = pd.DataFrame(rng.exponential(size=(600, 21))).add_prefix("v")
levels = pd.DataFrame({name: rng.permutation(600) % 150 for name in "abcd"}).astype("category")
pot = jx.fit_pot(numbers, "v0", 0.5, "v1", per_year=10)
calls = [
    lambda: jx.fit_pot(numbers, "v0", 0, ".^5"),
    lambda: jx.fit_pot(levels.assign(y=numbers.v0), "y", 0, "a*b*c*d"),
    lambda: pot.return_level(10, size=10**10),
    lambda: pot.return_level_draws(10, size=10**10),
    lambda: pot.quantile_draws(0.99, size=10**7),
    lambda: pot.draws(10**10),
    lambda: jx.choose_threshold(numbers, "v0", size=10**10),
    *(lambda path=path: jx.load(path) for path in sys.argv[1:]),
]
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**28,) * 2)
for call in calls:
    try:
        call()
    except jx.InputError as error:
        print(error)
"""


def archive(path, objects, padding=0):
    document = {"format": "jaxtremes model", "version": 1, "objects": objects}
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file,
        file.open("model.json", "w") as member,
    ):
        member.write(json.dumps(document).encode())
        for _ in range(padding):
            member.write(b" " * 10**6)
    return path


def as_a_key(levels, copies):
    tuples = [[{"ref": level}] * copies for level in range(levels)]
    objects = [{"type": "tuple", "fields": {"items": items}} for items in [[], *tuples]]
    return [*objects, {"type": "dict", "fields": {"keys": [{"ref": levels}], "values": [1]}}]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_each_gets_an_input_error(tmp_path):
    files = [
        archive(tmp_path / "swollen", [], 400),
        archive(tmp_path / "deep", as_a_key(100_000, 1)),
        archive(tmp_path / "doubling", as_a_key(60, 2)),
    ]
    done = subprocess.run([sys.executable, "-c", SCRIPT, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    causes = ["limit is 5,000"] * 2 + ["too many to hold"] * 5 + ["unpack", "nested", "repeated"]
    for line, cause in zip(done.stdout.splitlines(), causes, strict=True):
        assert cause in line


def test_a_model_that_compresses_well_still_loads(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxtremes.io.saving.archive._FREE_BYTES", 1000)
    imputer = jx.fit_imputer({"x": [1.0] * 200_000, "z": [2.0] * 200_000}, "median")
    jx.save(imputer, tmp_path / "flat")
    assert jx.load(tmp_path / "flat").filled.equals(imputer.filled)
