import os
import time

import numpy as np
import pytest

from fmu import Assembly, BuildError, Member, Plant, Port, Runner, cache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("THERMOLOOP_CACHE", str(tmp_path / "cäche 100%"))
    return cache.cache_dir()


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def make_a_folder(path):
    path.unlink()
    path.mkdir()


DAMAGE = [halve, flip_a_bit, os.unlink, make_a_folder]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_made_again(folder, damage):
    path = folder / "models" / f"{cache.key_of(1)}.json"
    cache.keep(path, "[1.5, 2.5]")
    assert cache.recall(path) == "[1.5, 2.5]"
    damage(path)
    assert cache.recall(path) is None
    assert not cache.ensure(path, lambda scratch: scratch.write_text("[3]"))
    assert cache.ensure(path, None)
    assert cache.recall(path) == "[3]"


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["binaries/*/lag.*", "resources/table.txt"])
def test_a_damaged_file_of_an_unpacked_fmu_is_restored(lag, damage, name):
    archive = Member(lag(files={"resources/table.txt": "0 1 2 3"})).archive
    (path,) = archive.unpack().glob(name)
    content = path.read_bytes()
    damage(path)
    archive.unpack()
    assert path.read_bytes() == content


def test_a_new_process_runs_an_fmu_whose_unpacked_binary_was_halved(lag):
    assembly = Assembly.of(lag())
    halve(*assembly.members["plant"].archive.unpack().glob("binaries/*/lag.*"))

    def job(_rows):
        with Plant(assembly, [Port("u")], [Port("z")], 1.0, [2.0]) as plant:
            return plant.read()

    with Runner(isolated=True) as runner:
        assert runner.run(job, np.empty((0, 1))) == [2.0]


def test_the_entries_unused_longest_go_first_and_no_other_files(folder, lag, monkeypatch):
    def age(path, days):
        for each in path.parent.glob(f"{path.name}*"):
            os.utime(each, (time.time() - 86400 * days,) * 2)

    old, used_again, newer, fresh = (folder / "models" / f"{cache.key_of(n)}.json" for n in range(4))
    for path, days in [(old, 4), (used_again, 5), (newer, 2)]:
        cache.keep(path, "x" * 900_000)
        age(path, days)
    age(unpacked := Member(lag(files={"resources/big": "x" * 900_000})).archive.unpack(), 3)
    (mine := folder / "models" / "mine.json").write_text("x" * 5_000_000)
    age(mine, 9)
    cache.recall(used_again)

    def survivors(limit):
        monkeypatch.setenv("THERMOLOOP_CACHE_MB", limit)
        (folder / ".pruned").unlink()
        cache.keep(fresh, "x")
        return [path for path in (old, unpacked, newer, used_again, fresh, mine) if path.exists()]

    assert survivors("2") == [newer, used_again, fresh, mine]
    assert survivors("0") == [used_again, fresh, mine]  # a running command may need these two
    with pytest.raises(BuildError, match="whole number of megabytes"):
        survivors("2 GB")
