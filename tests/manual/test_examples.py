"""The worked models, the manual's examples and the notebooks all run."""

import re
import runpy
import shutil
from pathlib import Path

import jax
import numpy as np
import pymc as pm
import pymc.sampling.jax
import pytest

ROOT = Path(__file__).parents[2]
MODELS = sorted(ROOT.glob("models/*.py"))
PAGES = [
    path for path in sorted([*ROOT.glob("docs/*.md"), ROOT / "README.md"]) if "```python" in path.read_text("utf-8")
]
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


@pytest.fixture
def quick_xla(monkeypatch):
    """Optimising a program for thirty steps takes far longer than they do, and so does running it op by op."""
    plain = pymc.sampling.jax.get_jaxified_logp
    monkeypatch.setattr(pymc.sampling.jax, "get_jaxified_logp", lambda *given, **named: jax.jit(plain(*given, **named)))
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def beside(request, path, tmp_path):
    """The groundwater example reads a real file from its own folder, and runs MODFLOW 6."""
    if "import flopy" in path.read_text("utf-8"):
        request.getfixturevalue("mf6")
        shutil.copy(request.getfixturevalue("real") / "points/Borden_K_values.csv", tmp_path)


def name(path):
    return path.stem


@pytest.mark.extra
@pytest.mark.stack
@pytest.mark.parametrize("path", MODELS, ids=name)
def test_a_model_is_short_and_public_and_runs(path, monkeypatch, quick_xla):
    text, script = path.read_text("utf-8"), runpy.run_path(str(path))
    assert len(text.splitlines()) <= 65 and not re.search(r"from bayescale|bs\._", text)

    def briefly(*_, **options):
        return pymc.sampling.jax.sample_numpyro_nuts(10, tune=20, chains=1, nuts_kwargs={"max_tree_depth": 2}, **QUIET)

    monkeypatch.setattr(pm, "sample", briefly)
    idata = script["main"]()
    assert np.isfinite(idata.sample_stats["lp"]).all() and set(script["TRUTH"]) <= set(idata.posterior.data_vars)


@pytest.mark.extra
@pytest.mark.parametrize("path", PAGES, ids=name)
def test_a_pages_examples_run(path, tmp_path, monkeypatch, beside):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.DOTALL):
        exec(compile(block, str(path), "exec"), names)
    assert "bs" in names


@pytest.mark.extra
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=name)
def test_a_notebook_runs(path, tmp_path, monkeypatch, beside):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        cell.source = re.sub(r"^(DRAWS|REPLICATIONS) = .*", r"\1 = 20", cell.source, flags=re.MULTILINE)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    assert any("image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ()))


def test_the_manual_lists_every_public_name_and_command():
    import bayescale as bs
    from bayescale.cli.main import app

    pages = ("api.md", "reference.md", "command-line.md")
    api, reference, commands = ((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    assert [name for name in bs.__all__ if f"`{name}" not in api] == []
    assert [name for name in bs.__all__ if f"::: bayescale.{name}\n" not in reference] == []
    assert [c.callback.__name__ for c in app.registered_commands if f"`{c.callback.__name__}" not in commands] == []
