import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayescale as bs
from bayescale.sampling import compiling, program_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCALE_CACHE", str(tmp_path))
    monkeypatch.setattr(compiling, "_WORTH_KEEPING", 0)
    return tmp_path


def run(weights):
    """As a new process would: the function is new each time."""
    return float(compiling.compiled(lambda x: jnp.sum(x * weights))(np.ones(len(weights))))


def test_an_entry_is_reused_and_a_truncated_one_is_repaired(folder):
    assert run(np.arange(4.0)) == 6
    (entry,) = folder.iterdir()
    first = entry.stat()
    assert run(np.arange(4.0)) == 6 and entry.stat().st_ino == first.st_ino
    entry.write_bytes(entry.read_bytes()[:100])
    assert run(np.arange(4.0)) == 6 and entry.stat().st_size > first.st_size / 2


@pytest.mark.stack
def test_programs_that_differ_in_one_constant_have_their_own_entries(folder):
    weights = np.arange(5000.0)
    assert run(np.where(weights == 2500, 0, weights)) == run(weights) - 2500


def test_another_release_has_its_own_entries(folder, monkeypatch):
    run(np.ones(3))
    monkeypatch.setattr(compiling, "__version__", "99")
    run(np.ones(3))
    assert len(list(folder.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_nothing_is_loaded_that_others_could_have_written(folder, monkeypatch):
    run(np.ones(3))
    (entry,) = folder.iterdir()
    loaded = []
    monkeypatch.setattr(compiling, "deserialize_and_load", lambda *arguments, **named: loaded.append(1))
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="Other users can write"):
        assert run(np.ones(3)) == 3
    folder.chmod(0o700)
    entry.chmod(0o666)
    assert run(np.ones(3)) == 3 and not loaded


def test_the_least_recently_used_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(program_cache, "SIZE_LIMIT", 2500)
    content = np.random.default_rng(0).bytes(1000)
    for name in ("jit_chunk-1-cache", "notes.txt"):
        (folder / name).write_bytes(content)
        os.utime(folder / name, (0, 0))
    for age, key in enumerate("ab", 1):
        program_cache.store(folder, key, content)
        os.utime(folder / f"{key}.program", (age, age))
    assert program_cache.fetch(folder, "a") == content
    program_cache.store(folder, "c", content)
    assert sorted(path.name for path in folder.iterdir()) == ["a.program", "c.program", "notes.txt"]


def test_the_users_own_functions_are_not_cached(folder):
    run(np.ones(3))
    assert not jax.config.values["jax_compilation_cache_dir"]


def test_a_fit_stays_in_double_precision(log, fitted):
    jax.config.update("jax_enable_x64", False)
    try:
        again = bs.fit(log, random_seed=0, progressbar=False)
        assert jnp.zeros(1).dtype == np.float32
    finally:
        jax.config.update("jax_enable_x64", True)
    assert again.summary().equals(fitted.summary())
