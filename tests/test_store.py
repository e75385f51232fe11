import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxtremes.store import Store

A, B, C = (letter * 64 for letter in "abc")


@given(st.binary(min_size=1), st.data())
def test_an_entry_comes_back_whole_or_not_at_all(tmp_path_factory, content, data):
    store = Store(tmp_path_factory.mktemp("store"), 1e6)
    store.write(A, content)
    assert store.read(A) == content

    whole = (path := store.folder / f"{A}.program").read_bytes()
    place = data.draw(st.integers(0, len(whole) - 1))
    flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    for damaged in (whole[:place], flipped, whole + b"\0"):
        path.write_bytes(damaged)
        assert store.read(A) is None


def test_an_entry_under_another_key_is_refused(tmp_path):
    store = Store(tmp_path, 1e6)
    store.write(A, b"code")
    (tmp_path / f"{A}.program").rename(tmp_path / f"{B}.program")
    assert store.read(B) is None


def test_a_reader_sees_one_of_the_versions_that_are_being_written(tmp_path):
    store, versions = Store(tmp_path, 1e9), [bytes([i]) * 200_000 for i in range(4)]

    def write_then_read(version):
        store.write(A, version)
        return store.read(A)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_then_read, versions * 20)) <= set(versions)
    assert [path.name for path in tmp_path.iterdir()] == [f"{A}.program"]


def test_the_entry_used_longest_ago_goes_first_and_other_files_stay(tmp_path):
    store = Store(tmp_path, 2500)
    (tmp_path / "notes.program").write_bytes(bytes(9000))
    (tmp_path / f"{C}.x1.partial").touch()
    store.write(A, bytes(1000))
    store.write(B, bytes(1000))
    for age, path in enumerate(sorted(tmp_path.iterdir(), reverse=True)):
        os.utime(path, (time.time() - 9000 - age,) * 2)
    store.read(A)
    store.write(C, bytes(1000))
    assert {path.stem for path in tmp_path.iterdir()} == {A, C, "notes"}


@pytest.mark.parametrize("folder", ["absent", "file"])
def test_a_folder_that_cannot_be_written_is_no_error(tmp_path, folder):
    (tmp_path / "file").touch()
    store = Store(tmp_path / folder, 1e6)
    store.write(A, b"code")
    assert store.read(A) is None


def test_using_an_entry_keeps_its_executable_too(tmp_path):
    store = Store(tmp_path, 2500)
    for key in (A, B):
        (tmp_path / f"jit_kernel_{key}-{'d' * 64}-cache").write_bytes(bytes(900))
        store.write(key, b"trace")
    for path in tmp_path.iterdir():
        os.utime(path, (time.time() - 9000,) * 2)
    store.read(A)
    store.write(C, bytes(1000))
    assert (store.read(A), store.read(B)) == (b"trace", None)
