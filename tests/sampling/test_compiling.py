import os
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayescale as bs
from bayescale import disk_cache
from bayescale.sampling import compiling
from bayescale.sampling.priors import lognormal
from bayescale.sampling.space import space_of
from bayescale.sampling.target import potential


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCALE_CACHE", str(tmp_path))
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
    monkeypatch.setattr(disk_cache, "SIZE_LIMIT", 2500)
    content = np.random.default_rng(0).bytes(1000)
    for name in ("jit_chunk-1-cache", "notes.txt"):
        (folder / name).write_bytes(content)
        os.utime(folder / name, (0, 0))
    for age, key in enumerate("ab", 1):
        disk_cache.store(folder, key, content)
        os.utime(folder / f"{key}.program", (age, age))
    assert disk_cache.fetch(folder, "a") == content
    disk_cache.store(folder, "c", content)
    assert sorted(path.name for path in folder.iterdir()) == ["a.program", "c.program", "notes.txt"]


FIT_WITHOUT_TRACING = """
import sys
import numpy as np
import bayescale as bs
from bayescale.sampling import compiling

if sys.argv[1] == "again":
    compiling._key_of_trace = None
count = int(sys.argv[2])
points = bs.simulate(bs.Power(1.0, 0.3), coords=np.random.default_rng(0).random((count, 2)), random_seed=1)
log = bs.simulate(bs.Power(1.0, 0.3), 100, random_seed=1)
for data in (points, log):
    print(bs.fit(data, "power", "gaussian", draws=20, chains=2, random_seed=1).summary()["median"]["H"])
print("numpyro.infer" in sys.modules)
"""


@pytest.mark.extra
@pytest.mark.stack
def test_a_later_process_traces_nothing_even_for_more_points():
    """The log's likelihood calls LAPACK, which JAX would otherwise start only as it traces."""

    def printed(*arguments):
        return subprocess.check_output([sys.executable, "-c", FIT_WITHOUT_TRACING, *arguments], text=True).split()

    first = printed("first", "40")
    later = printed("again", "170")
    assert later[1] == first[1] and later[2] == "False"
    assert float(later[0]) == pytest.approx(0.3, abs=0.2)


class Doubling(NamedTuple):
    factor: float


def test_a_call_is_known_without_tracing_only_if_all_its_code_is_ours(monkeypatch):
    space = space_of({"a": lognormal(1, 1)})

    def key(u, likelihood=None, space=space):
        return compiling._key_of_call(potential, (u, space, likelihood, 1.0))

    plain = key(np.zeros(1))
    assert plain == key(np.ones(1))
    assert plain not in (None, key(np.zeros(2)), key(np.zeros(1), space=space_of({"b": lognormal(1, 1)})))
    assert key(np.zeros(1), Doubling(2.0)) is None and compiling._key_of_call(lambda x: x, (1.0,)) is None
    monkeypatch.setattr(disk_cache, "CODE", "edited")
    assert key(np.zeros(1)) != plain


def test_a_table_is_made_once_for_each_state_of_the_code(folder, monkeypatch):
    assert disk_cache.kept("table", lambda: b"first") == disk_cache.kept("table", lambda: b"second") == b"first"
    monkeypatch.setattr(disk_cache, "CODE", "edited")
    assert disk_cache.kept("table", lambda: b"third") == b"third"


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
