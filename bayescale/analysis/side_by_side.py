"""One of the papers' analyses on several records, with their tables stacked."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescale.analysis.records import by_name
from bayescale.data.field import Field
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError
from bayescale.runtime import Seed, progress, resolve_seed, seed_for, working


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    flat = {name: table.reset_index(drop=not any(table.index.names)) for name, table in tables.items()}
    return pd.concat(flat, names=["record", None]).droplevel(1)


@dataclass(repr=False)
class SideBySide(Result):
    """The outcome of `side_by_side`.

    Attributes
    ----------
    results
        Each record's own, by name.
    tables
        By the name of the attribute that holds it in one result, each table with the rows of all the records. An
        analysis that returns a plain table has it under "table".
    """

    results: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    seed: int
    _merges_intervals = True

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            The tables, the warnings and the seed.
        """
        return plain({"seed": self.seed, "tables": self.tables, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        """The points of a figure are not for reading."""
        shown = {name: table for name, table in self.tables.items() if name not in ("qq", "sample")}
        return [(name.replace("_", " ").capitalize(), table) for name, table in shown.items()]


def _tables_in(result: Any) -> dict[str, pd.DataFrame]:
    if isinstance(result, pd.DataFrame):
        return {"table": result}
    parts = vars(result) if isinstance(result, Result) else {}
    return {name: part for name, part in parts.items() if isinstance(part, pd.DataFrame) and not name.startswith("_")}


def side_by_side(
    analysis: Callable[..., Any],
    data: Mapping[str, Field] | Sequence[Field] | Field,
    *,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> SideBySide:
    """Run one analysis on each well, face or tip size, and stack their tables. `plot` overlays their curves.

    Parameters
    ----------
    analysis
        Such as `analyze_scaling`, `extremes`, `fit_variogram`, `fit_increments` or `fit_stable`.
    data
        The fields by name; or a list, in which each is named by its `site`; or one field of several records.
    random_seed
        A whole number or a NumPy generator. Each record gets a seed of its own from it.
    progressbar
        Whether to show progress on standard error.
    **options
        Those of `analysis`.

    Returns
    -------
    SideBySide
        The stacked `tables`, and each record's own result. One that cannot be analysed is left out, with a warning.

    Examples
    --------
    >>> import bayescale as bs
    >>> wells = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, realizations=2, random_seed=1)
    >>> len(bs.side_by_side(bs.fit_stable, wells).tables["table"])
    8
    """
    if not callable(analysis):
        raise InputError("The first argument is not an analysis; give one such as bayescale.extremes, then the data.")
    accepted = inspect.signature(analysis).parameters
    if unknown := set(options) - set(accepted):
        raise InputError(f"The analysis has no option {', '.join(sorted(unknown))}; see its help.")
    seed = resolve_seed(random_seed)
    records = by_name(data)
    results = {}
    warnings = []
    with working(progressbar), progress("Records", len(records)) as advance:
        for name, record in records.items():
            seeded = {"random_seed": seed_for(name, seed)} if "random_seed" in accepted else {}
            try:
                results[name] = analysis(record, **options, **seeded)
                warnings += [f"{name}: {text}" for text in getattr(results[name], "warnings", ())]
            except InputError as error:
                warnings.append(f"{name} is left out: {error}")
            advance(1)
    if not results:
        raise InputError(warnings[0] if warnings else "There are no records; give one or more fields.")
    grouped: dict[str, dict[str, pd.DataFrame]] = {}
    for name, result in results.items():
        for title, table in _tables_in(result).items():
            grouped.setdefault(title, {})[name] = table
    return SideBySide(results, {title: _stacked(tables) for title, tables in grouped.items()}, warnings, seed)
