"""Commands that use a fit: predict and validate."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.means import MeanOptions, averaging
from bayescale.cli.options import (
    OF_ANY_TABLE,
    OF_ONE_TABLE,
    Scheduler,
    Seed,
    modelling,
    numbers,
    reading,
    refuse_options_of_a_fit,
    sharing,
    table_options,
)
from bayescale.cli.output import Output, writing
from bayescale.errors import InputError, choice, positive, whole

Options = dict[str, Any]
_MODFLOW = "modflow"
FitOrData = Annotated[Path, typer.Argument(help="A saved fit, or data to fit first.")]


def opened(
    file: Path, source: Options, model: Options, about: MeanOptions, allowed: tuple[str, ...] = ()
) -> tuple[Any, Options, Any]:
    """The data, the arguments for their fit, and the fit if the file is one. That takes only the `allowed` options."""
    from bayescale.io.files.text import existing_file
    from bayescale.saving.storage import is_saved_fit

    if not is_saved_fit(existing_file(file)):
        data, mean = about.opened(file, source)
        return data, model | mean, None
    refuse_options_of_a_fit(file, source | dict.fromkeys(allowed), model)
    about.refuse(file, takes_covariates="covariates" in allowed)
    fit = bs.load(file)
    return fit.data, {}, fit


def _axis_of_grid(text: str, least: float, greatest: float, cell: float) -> tuple[float, float, int]:
    """The first node, the step and the number of nodes. One node alone stands for all of the data's `cell`s."""
    try:
        if ":" in text:
            first, last, step = map(float, text.split(":"))
            count = math.floor((last - first) / step + 1e-9) + 1  # the last node stays, whatever the rounding
        elif (count := int(text)) == 1:
            first, step = (least + greatest) / 2, (greatest - least + cell) or 1.0
        else:
            first, step = least, (greatest - least) / (count - 1)
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if count < 1 or not 0 < step < math.inf:
        raise InputError(f"--grid has {text!r}; give a number of nodes, or MIN:MAX:STEP, for each axis.")
    return first, step, count


def _grid(text: str, data: Any) -> Any:
    """Its parts are for x, y and z, and the Field has the order of the data's own axes."""
    import numpy as np

    from bayescale.data.axes import xyz_order
    from bayescale.data.field import layout_of
    from bayescale.data.limits import within_limit
    from bayescale.prediction.written import written_sites

    parts = text.replace("x", ",").split(",")
    order = xyz_order(data._axes)
    if len(parts) != data.dim:
        names = ", ".join(data.axes[axis] for axis in order)
        raise InputError(f"The fit is {data.dim}-D, but --grid has {len(parts)} part(s); give {names}.")
    parts = [parts[order.index(axis)] for axis in range(data.dim)]
    positions = data._reference.continuous(written_sites(data, layout_of(data))[1])
    cells = np.broadcast_to(data.spacing or 0.0, data.dim)
    origin, steps, shape = zip(*map(_axis_of_grid, parts, positions.min(0), positions.max(0), cells), strict=True)
    within_limit("positions", math.prod(shape), "The grid", "ask for a part, or a coarser grid")
    return bs.Field(np.zeros(shape), steps, origin=origin)


def _place(data: Any, at: Path | None, options: Any, grid: str | None, everywhere: bool, record: str | None) -> Any:
    """As `Fit.predict` takes it. `options` are those for reading `at`."""
    from bayescale.io.companions.places import read_places
    from bayescale.prediction.cells.model_grids import is_model, opened_model
    from bayescale.prediction.cells.polygons import are_polygons, polygons_of
    from bayescale.prediction.targets import whole_of

    if (at is not None) + (grid is not None) + everywhere > 1:
        raise InputError("--at, --grid and --everywhere each say where to predict; give one of them.")
    if at is not None and is_model(at):
        return opened_model(at)
    if at is not None and are_polygons(at):
        return polygons_of(at)
    if at is not None:
        return read_places(at, options, data)
    if everywhere:
        return whole_of(data, record)
    return None if grid is None else _grid(grid, data)


def _files(output: Output, formats: str | None, usual: str) -> tuple[Output, list[Path], Path | None]:
    """--out may name one file, in place of a folder. With the files comes any folder of arrays for MODFLOW."""
    from bayescale.prediction.files import FORMATS, OTHER_SUFFIXES

    place = output.folder
    if place is None and formats is not None:
        raise InputError("--format needs a place; give a folder with --out.")
    if place is None:
        return output, [], None
    if output.one_file((*FORMATS, *OTHER_SUFFIXES)):
        if formats is not None:
            raise InputError(f"The suffix of {place.name} gives its format; leave out --format, or give a folder.")
        return replace(output, folder=None), [place], None
    forms = [choice("format", form.strip().lower(), (*FORMATS, _MODFLOW)) for form in (formats or usual).split(",")]
    output.expected.extend(place / f"prediction.{form}" for form in FORMATS)
    output.expected.extend(path for path in place.glob("draws/*.*") if path.stem.isdecimal())
    paths = [place / f"prediction.{form}" for form in dict.fromkeys(forms) if form != _MODFLOW]
    return output, paths, place / _MODFLOW if _MODFLOW in forms else None


def _draw_files(paths: list[Path], draws: int) -> list[tuple[Path, int]]:
    """Each with the number of its draw. A flow model takes one realization at a time."""
    from bayescale.data.limits import within_limit
    from bayescale.prediction.files import OF_ONE_DRAW, format_of

    paths = [path for path in paths if format_of(path) in OF_ONE_DRAW]
    within_limit("files", whole("--draws", draws) * len(paths), "The folder of draws", "ask for fewer, or write nc")
    digits = len(str(draws - 1))
    return [(path.with_name("draws") / f"{k:0{digits}}{path.suffix}", k) for path in paths for k in range(draws)]


@sharing(source=reading, model=modelling, about=averaging, output=writing)
def predict(
    source: Options,
    model: Options,
    about: MeanOptions,
    output: Output,
    file: FitOrData,
    at: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of positions, GeoJSON polygons, or MODFLOW 6's mfsim.nam."),
    ] = None,
    grid: Annotated[
        str | None, typer.Option(metavar="NX,NY", help="Nodes across the data, or MIN:MAX:STEP, for x, y and z.")
    ] = None,
    everywhere: Annotated[
        bool, typer.Option("--everywhere", help="At the data's positions and in their gaps.")
    ] = False,
    average: Annotated[
        str | None, typer.Option(help="Over each cell or polygon: arithmetic, geometric, harmonic or flow.")
    ] = None,
    record: Annotated[str | None, typer.Option(metavar="LABEL", help="Which record, if there are several.")] = None,
    support: Annotated[str, typer.Option(help="recorded, or rock for what is behind the tool and noise.")] = "recorded",
    draws: Annotated[int, typer.Option(help="Conditional draws.")] = 400,
    quantiles: Annotated[str, typer.Option(help="Those to give.")] = "0.05,0.5,0.95",
    above: Annotated[str | None, typer.Option(metavar="A,B", help="Give the probabilities of exceeding these.")] = None,
    back_transform: Annotated[bool, typer.Option(help="Undo --transform log, draw by draw.")] = True,
    statistic: Annotated[
        str | None, typer.Option(help="What a map holds: mean, median, or a quantile such as 0.9.")
    ] = None,
    max_distance: Annotated[float | None, typer.Option(help="Leave empty what is farther from all data.")] = None,
    formats: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="Any of nc, csv, las, tif, asc, gslib, grdecl, modflow; nc and csv or modflow by default.",
        ),
    ] = None,
    keyword: Annotated[str | None, typer.Option(help="Of the property in GRDECL files, such as PERMX.")] = None,
    workers: Annotated[int | None, typer.Option(help="For --average: local processes, in place of threads.")] = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
) -> None:
    """Draw the field given the data: in their gaps, at other positions, on a grid, or as averages over cells.

    --out is a folder, or one file that ends in .nc, .csv, .las, .tif, .asc, .gslib or .grdecl.
    """
    from bayescale.data.field import layout_of
    from bayescale.data.filled import samples_of
    from bayescale.executors import connected
    from bayescale.io.companions.places import Places
    from bayescale.io.files.output import check_writable, write_text
    from bayescale.io.writers.grdecl import checked_keyword
    from bayescale.prediction.cells.model_grids import is_model
    from bayescale.prediction.files import (
        KEYWORDS_OF_FLOW,
        OF_GRIDS,
        check_format,
        files_of,
        format_of,
        write_prediction,
    )
    from bayescale.prediction.model_files import model_files, write_for_model
    from bayescale.prediction.predict import checked_targets
    from bayescale.prediction.results import checked_levels, checked_statistic
    from bayescale.runtime import progress, resolve_seed

    output, paths, arrays = _files(output, formats, f"nc,{_MODFLOW}" if at and is_model(at) else "nc,csv")
    if (workers is not None or scheduler) and average is None:
        raise InputError("Only averages are drawn by other workers; leave out --workers and --scheduler.")
    if keyword and average == "flow":
        raise InputError(KEYWORDS_OF_FLOW)
    draw_files = _draw_files(paths if output.folder else [], draws)
    output.check("prediction")
    levels = checked_levels(numbers("--quantiles", quantiles), numbers("--above", above) or [])
    checked_statistic(statistic or "mean")
    max_distance = None if max_distance is None else positive("--max-distance", max_distance)
    keyword = keyword and checked_keyword(keyword)
    of_tables = () if at is None and not about.files else (*OF_ANY_TABLE, *OF_ONE_TABLE, "null")
    data, model, fit = opened(file, source, model, about, (*of_tables, "covariates"))
    covariates = about.covariates(list(data.covariates or ()), source)
    written = [*paths, *(path for path, _ in draw_files)]
    check_writable((one for path in written for one in files_of(path, data)), output.force)
    options = table_options(source) if fit is None else table_options(source, *OF_ONE_TABLE)
    place = _place(data, at, options, grid, everywhere, record)
    if isinstance(place, Places) and any(format_of(path) in OF_GRIDS for path in paths):
        place = place._replace(as_grid=True)
    record = None if everywhere and place.groups is not None else record
    samples = samples_of(layout_of(data))
    # Before the fit, which is the slow part.
    targets = checked_targets(data, samples, place, draws, support, record, average)
    records = len(set(targets.sites.records.tolist()))
    for path in paths:
        check_format(format_of(path), data, targets.result_sizes, records)
    if arrays is not None:
        are_logarithms = data._transform == "log" and not back_transform
        check_writable(
            model_files(arrays, targets.model, draws, targets.sizes.get("layer"), are_logarithms), output.force
        )

    seed = resolve_seed(seed)
    fit = fit or bs.fit(data, **model, random_seed=seed)
    asked: Options = {
        "average": average,
        "covariates": covariates or None,
        "support": support,
        "record": record,
        "back_transform": back_transform,
        "max_distance": max_distance,
    }
    with connected(scheduler, workers) as executor:
        result = fit.predict(place, draws, **asked, executor=executor, random_seed=seed)
    summaries = result._shown = result._summaries(*levels, statistic)
    files = {"files": [str(path) for path in (*paths, arrays) if path is not None]}
    with output.saving():
        found = [text for path in paths for text in write_prediction(path, result._drawn, summaries, keyword=keyword)]
        found += [] if arrays is None else write_for_model(arrays, result._drawn)
        result.warnings += list(dict.fromkeys(found))
        with progress("Writing the draws", len(draw_files)) as advance:
            for path, number in draw_files:
                write_prediction(path, result._drawn, summaries, number, keyword)
                advance(1)
    facts = result._facts(summaries) | files
    if output.folder is not None and not output.unsaved:
        with output.saving():
            write_text(output.folder / "prediction.json", json.dumps(facts, indent=1, allow_nan=False))
            output.save_figure(output.folder / "prediction.png", result)
    where = f"\n\nSaved as {paths[0]}" if paths and output.folder is None and not output.unsaved else ""
    output.show(f"{result}{where}", facts)


@sharing(source=reading, model=modelling, about=averaging, output=writing)
def validate(
    source: Options,
    model: Options,
    about: MeanOptions,
    output: Output,
    file: FitOrData,
    scheme: Annotated[str, typer.Option(help="What to withhold: gaps, points, blocks, boreholes or auto.")] = "auto",
    size: Annotated[int | None, typer.Option(help="The values in a gap or a block.")] = None,
    folds: Annotated[int | None, typer.Option(help="The most to run; by default, enough for 3,000 values.")] = None,
    refit: Annotated[bool, typer.Option("--refit", help="Sample the posterior again for each fold.")] = False,
    draws: Annotated[int, typer.Option(help="For each withheld value.")] = 400,
    seed: Seed = None,
) -> None:
    """Withhold values, predict them, and score the intervals beside stationary kriging."""
    from bayescale.data.field import layout_of
    from bayescale.data.filled import samples_of
    from bayescale.prediction.labels import with_dates
    from bayescale.prediction.withholding import folds_of, labelled_holes
    from bayescale.report.tables import save_csv
    from bayescale.runtime import resolve_seed

    output.check("validation")
    data, model, fit = opened(file, source, model, about)
    seed = resolve_seed(seed)
    if fit is None:
        layout = samples_of(layout_of(data))  # so that an impossible request fails before the fit
        folds_of(layout, scheme, size, folds, seed, labelled_holes(data, layout))
        fit = bs.fit(data, **model, random_seed=seed)
    result = fit.cross_validate(scheme, size=size, folds=folds, refit=refit, draws=draws, random_seed=seed)
    if output.folder is not None:
        with output.saving():
            save_csv(output.folder / "validation-points.csv", with_dates(result.points, data))
    output.deliver("validation", result)
