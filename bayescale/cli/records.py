"""Commands that compare records: pool and windows."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.means import parsed_tops
from bayescale.cli.options import (
    Draws,
    File,
    Scheduler,
    Seed,
    Workers,
    modelling,
    numbers,
    reading,
    refuse_options_of_a_fit,
    sharing,
)
from bayescale.cli.output import Output, writing
from bayescale.errors import InputError

Options = dict[str, Any]


def _records(files: list[Path], source: Options) -> dict[str, Any]:
    """A fit, a field or the reason why it cannot be read, by name. One file alone gives each of its records."""
    from bayescale.analysis.records import by_name
    from bayescale.io.files.text import existing_file
    from bayescale.saving.storage import is_saved_fit

    if len(files) == 1 and not is_saved_fit(existing_file(files[0])):
        return by_name(bs.read(files[0], **source))
    opened: list[Any] = []
    for path in map(existing_file, files):
        try:
            opened.append(bs.load(path) if is_saved_fit(path) else bs.read(path, **source))
        except InputError as error:
            opened.append(str(error))
    places = [path.parent.name if path.stem == "fit" and path.parent.name else path.stem for path in files]
    sites = [getattr(getattr(one, "data", one), "site", "") or place for one, place in zip(opened, places, strict=True)]
    for names in (sites, places, list(map(str, files))):
        if max(Counter(names).values()) == 1:
            return dict(zip(names, opened, strict=True))
    raise InputError("A file is given twice; give each once.")


@sharing(source=reading, model=modelling, output=writing)
def pool(
    source: Options,
    model: Options,
    output: Output,
    files: Annotated[
        list[Path], typer.Argument(help="Saved fits or data, one for each record; or one file of several.")
    ],
    covariate: Annotated[str | None, typer.Option(metavar="A,B,C", help="A number for each record, in order.")] = None,
    draws: Draws = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare wells, faces or tip sizes, and give the common distribution of H, the cutoffs and α."""
    from bayescale.analysis.pooling import covariate_by_name
    from bayescale.executors import connected
    from bayescale.runtime import resolve_seed

    output.check("pool")
    seed = resolve_seed(seed)
    records = _records(files, source)
    if len(records) < 2:
        raise InputError(f"{files[0].name} is one record; give more files, or name its column of records with --group.")
    values = numbers("--covariate", covariate)
    covariate_by_name(values, list(records))  # so that a wrong one fails before the slow part
    fields = {name: record for name, record in records.items() if isinstance(record, bs.Field)}
    if all(isinstance(record, bs.Fit) for record in records.values()):
        refuse_options_of_a_fit(files[0], source, model)
    saved = {name: f"fits/{list(records).index(name) + 1}.nc" for name in fields}
    output.check(*saved.values())

    def save(name: str, result: Any) -> None:
        if output.folder is not None and not isinstance(result, str):
            with output.saving():
                result.save(output.folder / saved[name], output.force)

    if fields:
        with connected(scheduler, workers) as executor:
            records |= bs.fit_many(fields, executor=executor, finished=save, **model, draws=draws, random_seed=seed)
    output.deliver("pool", bs.pool(records, covariate=values, draws=draws, random_seed=seed))
    if failures := [f"{name}: {reason}" for name, reason in records.items() if isinstance(reason, str)]:
        raise InputError(f"{len(failures)} of {len(records)} records are left out of the pool. {failures[0]}")


@sharing(source=reading, model=modelling, output=writing)
def windows(
    source: Options,
    model: Options,
    output: Output,
    file: File,
    window: Annotated[float | None, typer.Option(help="Its length, in the data's unit.")] = None,
    tops: Annotated[str | None, typer.Option(help="Or formation tops: A,B,C, or NAME=A,..., or a table.")] = None,
    draws: Draws = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """H, α and the amplitude against depth, and whether they change."""
    from bayescale.executors import connected

    output.check("windows")
    data = bs.read(file, **source)
    zones = None
    warnings: list[str] = []
    if tops is not None and data.dim == 1 and data.describe()["records"] == 1:  # `fit_windows` refuses any other
        zones, warnings = parsed_tops(tops, source, data)
    with connected(scheduler, workers) as executor:
        result = bs.fit_windows(data, window, tops=zones, executor=executor, **model, draws=draws, random_seed=seed)
    result.warnings += warnings
    output.deliver("windows", result)
