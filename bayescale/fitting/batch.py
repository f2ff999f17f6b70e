"""Fit many data sets at once."""

import inspect
from collections.abc import Mapping
from typing import Any

from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.executors import Failure, run_tasks
from bayescale.fitting.fit import fit
from bayescale.fitting.results import Fit
from bayescale.runtime import Seed, resolve_seed, seed_for, working


def _fit_one(task: tuple[Field, dict[str, Any]]) -> Fit:
    data, options = task
    return fit(data, **options)


def check_options(options: Mapping[str, Any]) -> None:
    if unknown := set(options) - set(inspect.signature(fit).parameters):
        raise InputError(f"fit has no option {', '.join(sorted(unknown))}; see help(bayescale.fit).")


def without_failures(outcomes: Mapping[str, Fit | str]) -> tuple[dict[str, Fit], list[str]]:
    """The fits among what `fit_many` gave, and a warning for each that failed."""
    fits = {name: one for name, one in outcomes.items() if isinstance(one, Fit)}
    failed = {name: reason for name, reason in outcomes.items() if name not in fits}
    return fits, [f"{name} is left out, since its fit failed: {reason}" for name, reason in failed.items()]


def fit_many(
    data: Mapping[str, Field],
    *,
    executor: Any = None,
    finished: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> dict[str, Fit | str]:
    """`fit` each field, with the same options. One that fails does not stop the others.

    Each gets a seed of its own, from `random_seed` and its name, so that their draws are independent.

    Parameters
    ----------
    data
        The fields, by name.
    executor
        As in `calibrate`.
    finished
        Called as `finished(name, result)` when each fit ends, so that it can be saved.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.
    **options
        Those of `fit`.

    Returns
    -------
    dict
        For each name, its `Fit`, or the reason why it failed. `pool` and `plot` take it as it is.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> wells = {"A": log, "B": bs.Field([0.2] * 100)}
    >>> fits = bs.fit_many(wells, variogram="power", family="gaussian", executor=1, random_seed=1)
    >>> fits["B"]
    'value is constant, so it has no scaling; choose another column or interval.'
    """
    check_options(options)
    names = list(data)
    results: dict[str, Fit | str] = {}
    seed = resolve_seed(random_seed)
    tasks = [(data[name], options | {"random_seed": seed_for(name, seed)}) for name in names]

    def collect(index: int, outcome: Any) -> None:
        results[names[index]] = outcome.reason if isinstance(outcome, Failure) else outcome
        if finished is not None:
            finished(names[index], results[names[index]])

    with working(progressbar):
        run_tasks(_fit_one, tasks, executor, "Fits", collect)
    return {name: results[name] for name in names}
