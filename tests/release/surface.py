"""What a user's program can depend on, written as plain data. It touches only public names, so any release runs it."""

import contextlib
import inspect
import io
import json
import re
import typing
from unittest import mock

import numpy as np
import pandas as pd
import typer
import xarray as xr

import bayescale as bs
from bayescale.cli.main import app, run

POWER = "--variogram power --family gaussian"
#: A short run of every command, and the public functions whose results it makes. {0} is a folder.
RUNS = {
    "simulate": ("simulate --shape 1024 --family nln --alpha 1.5 --segment 32 --seed 1 --out {0}/new", ["simulate"]),
    "describe": ("describe {0}/log.csv", ["read"]),
    "fit": ("fit {0}/log.csv --draws 20 --chains 2 --seed 1 --out {0}/fit", ["fit"]),
    "fit-several": (f"fit {{0}}/log.csv {{0}}/copy.csv {POWER} --draws 20 --workers 1 --seed 1", []),
    "compare": (f"compare {{0}}/log.csv {POWER} --likelihood lags --draws 40 --seed 1", ["compare"]),
    "scaling": ("scaling {0}/log.csv --seed 1", ["analyze_scaling"]),
    "variogram": ("variogram {0}/log.csv --H 0.3 --seed 1", ["fit_variogram"]),
    "extremes": ("extremes {0}/log.csv --lags 1,2,4,8 --draws 40 --seed 1", ["extremes"]),
    "calibrate": (
        "calibrate --variogram power --shape 1024 --replications 2 --draws 20 --workers 1 --seed 1",
        ["calibrate"],
    ),
    "choice": (
        "calibrate --study choice --variogram power --shape 1024 --replications 3 --workers 1 --seed 1",
        ["calibrate"],
    ),
    "pores": ("pores --size 48 --kernel-width 0.04 --porosity 0.3 --infer --seed 1", ["measure_pores", "fit_pores"]),
    "sweep": (
        "pores --sweep --size 32 --kernel-width 0.04 --threshold 0.5 --realizations 1 --workers 1 --seed 1",
        ["sweep_pores"],
    ),
    "report": (f"report {{0}}/log.csv {POWER} --fit-only --draws 20 --seed 1 --out {{0}}/report", []),
    "demo": ("demo --draws 20 --out {0}/demo", []),
    "predict-log": (
        f"predict {{0}}/gappy.csv {POWER} --draws 20 --above 0 --format nc,csv,las --seed 1 --out {{0}}/filled",
        ["Fit.predict"],
    ),
    "predict-map": (
        f"predict {{0}}/map.csv {POWER} --grid 5,4 --draws 3 --format nc,csv,gslib,grdecl --seed 1 --out {{0}}/drawn",
        ["Fit.predict"],
    ),
    "validate": (
        f"validate {{0}}/log.csv {POWER} --folds 2 --draws 20 --seed 1 --out {{0}}/scores",
        ["Fit.cross_validate"],
    ),
    "pool": (
        f"pool {{0}}/log.csv {{0}}/copy.csv {POWER} --covariate 1,2 --draws 20 --workers 1 --seed 1 --out {{0}}/pool",
        ["pool"],
    ),
    "windows": (
        f"windows {{0}}/log.csv {POWER} --tops A=0,B=512 --draws 20 --workers 1 --seed 1 --out {{0}}/windows",
        ["fit_windows"],
    ),
    "flow": (
        "flow --size 32 --kernel-width 0.06 --porosity 0.5 --periodic --voxel-size 3 --length-unit um --blocks 16 "
        "--infer --realizations 2 --workers 1 --seed 1 --out {0}/flow",
        ["solve_flow", "solve_flow.blocks", "solve_flow.check"],
    ),
}
#: Calibration studies of two replications, each of which leaves a folder that it can resume from.
STUDIES = {
    "lags": {"family": "nln", "shape": 1024, "lags": (1, 100), "priors": {"lambda_l": 0.5, "sill": "gamma(2, 1)"}},
    "points": {"variogram": "power", "shape": (20, 20), "points": 30},
    "choice": {"study": "choice", "variogram": "power", "shape": 1024, "replications": 3},
    "tails": {"study": "tails", "shape": 1024},
}
SHORT_STUDY = {"replications": 2, "draws": 20, "executor": 1, "random_seed": 1, "progressbar": False}


def _arguments(function):
    """Each argument's name, kind and default."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        if not parameter.name.startswith("_"):
            rows.append([parameter.name, parameter.kind.name, default])
    return rows


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _methods(kind, name):
    found = {}
    for method, function in inspect.getmembers(kind, _is_method):
        ours = (getattr(function, "__module__", None) or "").startswith("bayescale")
        if ours and (method == "__call__" or not method.startswith("_")):
            found[f"{name}.{method}"] = _arguments(function)
    return found


def signatures():
    """The arguments of every public name, and of the methods that its classes define."""
    found = {}
    for name in set(bs.__all__) - {"InputError"}:
        public = getattr(bs, name)
        found[name] = _arguments(public)
        if inspect.isclass(public):
            found |= _methods(public, name)
    return dict(sorted(found.items()))


def options():
    """For each command, what every flag and argument takes."""
    functions = {entry.callback.__name__: entry.callback for entry in app.registered_commands}
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        types = typing.get_type_hints(functions[name])
        found[name] = {}
        for option in command.params:
            kind = re.sub(r"typing\.|pathlib\.(_local\.)?", "", str(types[option.name]))
            kind = re.sub(r"Optional\[(.*)\]", r"\1 | None", kind)
            for flag in (*option.opts, *option.secondary_opts):
                found[name][flag] = f"{kind}, {'required' if option.required else repr(option.default)}"
    return found


def key_paths(value, path=""):
    """Every key of a JSON value, as a path such as /ml/estimates/H."""
    paths = {path}
    if isinstance(value, dict):
        for key, item in value.items():
            paths |= key_paths(item, f"{path}/{key}")
    elif isinstance(value, list):
        for item in value:
            paths |= key_paths(item, path)
    return paths


def attribute_paths(value, path):
    """The public attributes of a result and of the results inside it, with the columns and keys that they hold."""
    paths = {path}
    if isinstance(value, pd.DataFrame):
        paths |= {f"{path}[{column}]" for column in value.columns}
    elif isinstance(value, xr.DataArray):
        paths |= {f"{path}[{name}]" for name in value.coords}
    elif isinstance(value, dict):
        paths |= {f"{path}[{key}]" for key in value}
    elif type(value).__module__.startswith("bayescale"):
        for name in dir(value):
            if name == "model":  # a PyMC model takes seconds to build
                paths.add(f"{path}.model")
            elif not name.startswith("_"):
                paths |= attribute_paths(getattr(value, name), f"{path}.{name}")
    return paths


def _write_inputs(folder):
    log = bs.simulate(bs.TPV(1.0, 0.3, 1.0, 100.0), 1024, family="nln", alpha=1.5, segment=32, random_seed=1)
    table = pd.DataFrame({"depth": np.arange(log.n), "value": log.values})
    for file in ("log.csv", "copy.csv"):
        table.to_csv(folder / file, index=False)
    table.drop(range(500, 510)).to_csv(folder / "gappy.csv", index=False)
    places = np.random.default_rng(1).random((40, 2)) * 20
    points = bs.simulate(bs.Power(1.0, 0.3), coords=places, random_seed=1)
    pd.DataFrame(places, columns=["x", "y"]).assign(value=points.values).to_csv(folder / "map.csv", index=False)


def outcome(name, folder):
    """The JSON keys and the files of one of `RUNS`, and the attributes and methods of its results."""
    _write_inputs(folder)
    line, functions = RUNS[name]
    attributes = set()
    methods = {}

    def watch(owner, path):
        """`path` ends in the name of the owner's function. The methods of its result that `RUNS` lists are watched."""
        function = getattr(owner, path.rpartition(".")[2])

        def call(*arguments, **named):
            result = function(*arguments, **named)
            attributes.update(attribute_paths(result, path))
            methods.update(_methods(type(result), path))
            for method in (one for one in functions if one.startswith(f"{path}.")):
                watch(type(result), method)
            return result

        stack.enter_context(mock.patch.object(owner, path.rpartition(".")[2], call))

    with contextlib.ExitStack() as stack:
        for path in functions:
            if "." not in path or path.startswith("Fit."):
                watch(bs.Fit if "." in path else bs, path)
        printed = stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        assert run([*(word.format(folder) for word in line.split()), "--json"]) == 0
    keys = key_paths(json.loads(printed.getvalue()))
    return {
        "keys": sorted(key.replace(str(folder), "FOLDER") for key in keys),
        "attributes": sorted(attributes),
        "methods": dict(sorted(methods.items())),
        "files": sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*")),
    }


def contents(fit):
    """What a saved fit gives back, its PyMC model's density at two of its draws included."""
    from pymc.model.transform.conditioning import remove_value_transforms

    logp = remove_value_transforms(fit.model).compile_logp(mode="FAST_COMPILE")
    names = [variable.name for variable in fit.model.free_RVs]
    draws = [{name: fit.idata.posterior[name].to_numpy()[0, draw] for name in names} for draw in (0, 7)]
    lags = np.array([0.5, 3.0, 20.0])
    return {
        "dict": fit.to_dict(),
        "settings": fit.settings,
        "semivariances": [fit.variogram(draw)(lags).tolist() for draw in (None, 5)],
        "gstools": fit.to_gstools().variogram(lags).tolist(),
        "plotted": [np.asarray(line.get_ydata(), float)[::8].tolist() for line in bs.plot(fit).lines],
        "variables": sorted(fit.model.named_vars),
        "logp": [float(logp(draw)) for draw in draws],
    }
