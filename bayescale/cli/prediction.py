"""Commands that use a fit: predict and validate."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.options import Seed, modelling, numbers, reading, refuse_options_of_a_fit, sharing
from bayescale.cli.output import Output, writing
from bayescale.errors import InputError, choice, whole

Options = dict[str, Any]
FitOrData = Annotated[Path, typer.Argument(help="A saved fit, or data to fit first.")]


def _opened(file: Path, source: Options, model: Options) -> tuple[Any, Any]:
    """The data, and the fit if the file is one."""
    from bayescale.fitting.storage import is_saved_fit
    from bayescale.io.text import existing_file

    if not is_saved_fit(existing_file(file)):
        return bs.read(file, **source), None
    refuse_options_of_a_fit(file, source, model)
    fit = bs.load(file)
    return fit.data, fit


def _axis_of_grid(text: str, least: float, greatest: float) -> tuple[float, float, int]:
    """The first node, the step and the number of nodes."""
    try:
        if ":" not in text:
            count = int(text)
            first, step = (least, (greatest - least) / (count - 1)) if count != 1 else ((least + greatest) / 2, 1.0)
        else:
            first, last, step = map(float, text.split(":"))
            count = math.floor((last - first) / step + 1e-9) + 1  # the last node stays, whatever the rounding
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if count < 1 or not 0 < step < math.inf:
        raise InputError(f"--grid has {text!r}; give a number of nodes, or MIN:MAX:STEP, for each axis.")
    return first, step, count


def _grid(text: str, data: Any) -> Any:
    import numpy as np

    from bayescale.data.field import layout_of
    from bayescale.data.limits import within_limit
    from bayescale.data.reshape import observed_sites

    parts = text.replace("x", ",").split(",")
    if len(parts) != data.dim:
        raise InputError(f"The fit is {data.dim}-D, but --grid has {len(parts)} part(s); give {', '.join(data.axes)}.")
    positions = observed_sites(layout_of(data))[1]
    origin, steps, shape = zip(*map(_axis_of_grid, parts, positions.min(0), positions.max(0)), strict=True)
    within_limit("positions", math.prod(shape), "The grid", "ask for a part, or a coarser grid")
    return bs.Field(np.zeros(shape), steps, origin=origin)


def _place(data: Any, at: Path | None, grid: str | None, everywhere: bool, record: str | None) -> tuple[Any, list[str]]:
    """As `Fit.predict` takes it, with any warnings."""
    from bayescale.io.places import read_places
    from bayescale.prediction.targets import whole_of

    if (at is not None) + (grid is not None) + everywhere > 1:
        raise InputError("--at, --grid and --everywhere each say where to predict; give one of them.")
    if at is not None:
        return read_places(at, data.axes)
    if everywhere:
        return whole_of(data, record), []
    return None if grid is None else _grid(grid, data), []


def _files(output: Output, formats: str | None) -> tuple[Output, list[Path]]:
    """--out may name one file, in place of a folder."""
    from bayescale.prediction.files import FORMATS

    place = output.folder
    if place is None and formats is not None:
        raise InputError("--format needs a place; give a folder with --out.")
    if place is None:
        return output, []
    if place.suffix.lower().removeprefix(".") in FORMATS:
        if formats is not None:
            raise InputError(f"The suffix of {place.name} gives its format; leave out --format, or give a folder.")
        return replace(output, folder=None), [place]
    forms = dict.fromkeys(form.strip().lower() for form in (formats or "nc,csv").split(","))
    return output, [place / f"prediction.{choice('format', form, FORMATS)}" for form in forms]


def _draw_files(path: Path, draws: int) -> list[Path]:
    """A flow model takes one realization at a time."""
    return [path.with_name("draws") / f"{number:0{len(str(draws - 1))}}.grdecl" for number in range(draws)]


@sharing(source=reading, model=modelling, output=writing)
def predict(
    source: Options,
    model: Options,
    output: Output,
    file: FitOrData,
    at: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of positions.")] = None,
    grid: Annotated[
        str | None, typer.Option(metavar="NX,NY", help="Nodes across the data, or MIN:MAX:STEP, for each axis.")
    ] = None,
    everywhere: Annotated[
        bool, typer.Option("--everywhere", help="At the data's positions and in their gaps.")
    ] = False,
    record: Annotated[str | None, typer.Option(metavar="LABEL", help="Which record, if there are several.")] = None,
    support: Annotated[str, typer.Option(help="recorded, or rock for what is behind the tool and noise.")] = "recorded",
    draws: Annotated[int, typer.Option(help="Conditional draws.")] = 400,
    quantiles: Annotated[str, typer.Option(help="Those to give.")] = "0.05,0.5,0.95",
    above: Annotated[str | None, typer.Option(metavar="A,B", help="Give the probabilities of exceeding these.")] = None,
    back_transform: Annotated[bool, typer.Option(help="Undo --transform log, draw by draw.")] = True,
    formats: Annotated[
        str | None, typer.Option("--format", help="Any of nc, csv, las, gslib and grdecl; nc,csv by default.")
    ] = None,
    keyword: Annotated[str | None, typer.Option(help="Of the property in GRDECL files, such as PERMX.")] = None,
    seed: Seed = None,
) -> None:
    """Draw the field given the data: in their gaps, at other positions, or on a grid.

    --out is a folder, or one file that ends in .nc, .csv, .las, .gslib or .grdecl.
    """
    from bayescale.io.output import check_writable, write_text
    from bayescale.prediction.files import check_format, checked_keyword, write_prediction
    from bayescale.prediction.predict import checked_targets
    from bayescale.prediction.results import checked_levels
    from bayescale.runtime import progress, resolve_seed

    output, paths = _files(output, formats)
    has_draw_files = output.folder is not None and any(path.suffix == ".grdecl" for path in paths)
    draw_paths = _draw_files(paths[0], whole("--draws", draws)) if has_draw_files else []
    output.check("prediction")
    check_writable([*paths, *draw_paths], output.force)
    levels = checked_levels(numbers("--quantiles", quantiles), numbers("--above", above) or [])
    keyword = keyword and checked_keyword(keyword)
    data, fit = _opened(file, source, model)
    place, warnings = _place(data, at, grid, everywhere, record)
    record = None if everywhere and place.groups is not None else record
    targets = checked_targets(data, place, draws, support, record)  # before the fit, which is the slow part
    records = len(set(targets.sites.records.tolist()))
    for path in paths:
        check_format(path.suffix.lower().removeprefix("."), data.dim, "point" not in targets.sizes, records)

    seed = resolve_seed(seed)
    if fit is None:
        fit = bs.fit(data, **model, random_seed=seed)
        warnings += data.warnings
    result = fit.predict(place, draws, support=support, record=record, back_transform=back_transform, random_seed=seed)
    result.warnings += warnings
    summaries = result._summaries(*levels)
    facts = result._facts(summaries) | {"files": [str(path) for path in paths]}
    with output.saving():
        for path in paths:
            write_prediction(path, result, summaries, keyword=keyword)
        with progress("Writing the draws", len(draw_paths)) as advance:
            for number, path in enumerate(draw_paths):
                write_prediction(path, result, summaries, number, keyword)
                advance(1)
        if output.folder is not None:
            write_text(output.folder / "prediction.json", json.dumps(facts, indent=1, allow_nan=False))
            output.save_figure(output.folder / "prediction.png", result)
    where = f"\n\nSaved as {paths[0]}" if paths and output.folder is None and not output.unsaved else ""
    result._shown = summaries
    output.show(f"{result}{where}", facts)


@sharing(source=reading, model=modelling, output=writing)
def validate(
    source: Options,
    model: Options,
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
    from bayescale.prediction.model import samples_of
    from bayescale.prediction.withholding import folds_of
    from bayescale.report.tables import save_csv
    from bayescale.runtime import resolve_seed

    output.check("validation")
    data, fit = _opened(file, source, model)
    seed = resolve_seed(seed)
    if fit is None:
        folds_of(samples_of(data), scheme, size, folds, seed)  # so that an impossible request fails before the fit
        fit = bs.fit(data, **model, random_seed=seed)
    result = fit.cross_validate(scheme, size=size, folds=folds, refit=refit, draws=draws, random_seed=seed)
    if output.folder is not None:
        with output.saving():
            save_csv(output.folder / "validation-points.csv", result.points)
    output.deliver("validation", result)
