"""Stored files are checked when they are read, and killed writes leave nothing behind."""

import concurrent.futures
import os

import numpy as np
import pytest

import jaxcop
from jaxcop.runners import saved
from jaxcop.study import store


def flips(path, places):
    """Change one bit of a file at a time."""
    sound = path.read_bytes()
    for place in places:
        bit = 1 << place % 3
        path.write_bytes(sound[:place] + bytes([sound[place] ^ bit]) + sound[place + 1 :])
        yield place
    path.write_bytes(sound)


def unless_damaged(read, *args):
    try:
        return read(*args)
    except ValueError as error:
        if "damaged" not in str(error):
            raise
    return None


@pytest.fixture(scope="module")
def optimizer():
    optimizer = jaxcop.Optimizer(jaxcop.Real(0, 1, shape=300), jaxcop.solvers.DE(pop_size=8))
    x = optimizer.ask(3)
    optimizer.tell(x.sum(1), x=x)
    return optimizer


def test_a_wrong_bit_in_a_checkpoint_is_damage_or_changes_nothing(optimizer, tmp_path):
    optimizer.save(path := tmp_path / "run")
    sound, data = saved.read(path), path.read_bytes()
    shape = data.index(b"(8, 300)")  # A smaller one ends the array before its checksum.
    directory = data.index(b"PK\x01\x02")
    for place in flips(path, [*range(shape, shape + 8), *range(directory, len(data))]):
        if (found := unless_damaged(saved.read, path)) is not None:
            np.testing.assert_equal(found.arrays, sound.arrays, err_msg=str(place))
    for length in (0, 21, directory, len(data) - 1):
        path.write_bytes(data[:length])
        assert unless_damaged(saved.read, path) is None


def test_saving_clears_away_its_own_files_drafts_only(optimizer, tmp_path):
    others = [".run.notes", f".other.{'a' * 32}", f".run.npz.{'a' * 32}"]
    for name in (f".run.{'a' * 32}", *others):
        (tmp_path / name).write_bytes(b"PK")
    optimizer.save(tmp_path / "run")
    assert set(os.listdir(tmp_path)) == {"run", *others}


def test_two_writers_of_one_file_both_succeed(optimizer, tmp_path):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        list(pool.map(optimizer.save, [tmp_path / "run"] * 20))
    assert os.listdir(tmp_path) == ["run"]
    assert saved.read(tmp_path / "run").evals == 3


def test_a_wrong_bit_in_a_manifest_or_a_front_is_damage(tmp_path):
    front = np.arange(6.0).reshape(3, 2)
    with store.writing(tmp_path, print) as writer:
        writer.update(study={"seeds": 30, "best_known": 0.1, "label": "ε", "shape": (1, 2)})
        writer.add_reference("abc", front)
    sound, path = store.read_manifest(tmp_path), tmp_path / "manifest.json"
    for _ in flips(path, range(path.stat().st_size)):
        found = unless_damaged(store.read_manifest, tmp_path)
        assert found is None or found.items() >= sound.items()
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    np.testing.assert_array_equal(store.read_reference(tmp_path, "abc"), front)
    assert store.read_reference(tmp_path, "unknown") is None
    path = store.reference_path(tmp_path, "abc")
    for _ in flips(path, range(0, path.stat().st_size, 7)):
        assert unless_damaged(store.read_reference, tmp_path, "abc") is None
    path.unlink()
    with pytest.raises(ValueError, match="missing"):
        store.read_reference(tmp_path, "abc")


def test_a_sweep_with_nothing_to_write_clears_away_a_partial_file(tmp_path):
    (partial := tmp_path / ".jaxcop-partial").write_bytes(b"PAR1")
    with store.writing(tmp_path, print):
        assert not partial.exists()
