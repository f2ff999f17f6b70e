"""Options that several commands share, and the parsing of their text."""

import functools
import inspect
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bayescale.errors import InputError
from bayescale.folders import user_path

File = Annotated[Path, typer.Argument(help="A log, table or grid: LAS, GEF, CSV, xlsx, GeoTIFF, netCDF and more.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result.")]
Lags = Annotated[str | None, typer.Option(metavar="MIN:MAX", help="The range of lags, in the data's unit.")]
Axis = Annotated[str | None, typer.Option(help="The name of an axis, or its number from 0.")]
Draws = Annotated[int | None, typer.Option(help="For each chain. By default, until the diagnostics pass.")]
Workers = Annotated[int | None, typer.Option(help="Local processes; one for each core by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Tool = Annotated[str, typer.Option(help="Of a log: auto, none, fitted, or the length of its response.")]
Prior = Annotated[
    list[str] | None, typer.Option(metavar="NAME=PRIOR", help='Such as H=0.3 or "H=beta(2,5)"; repeatable.')
]


VARIOGRAM_NAMES = "tpv-gaussian, tpv-exponential, power, exponential, spherical, gaussian, matern"


def numbers(name: str, text: str | None, kind: type = float) -> list[Any] | None:
    try:
        return None if text is None else [kind(part) for part in text.replace("x", ",").split(",")]
    except ValueError as error:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{name} is {text!r}; give {what} separated by commas.") from error


def span(name: str, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = text.split(":")
        return float(low or 0), float(high or "inf")
    except ValueError as error:
        raise InputError(f"{name} is {text!r}; give MIN:MAX, such as 2:100.") from error


def _interval(text: str | None) -> tuple[Any, Any] | None:
    """Two numbers, or two dates such as 2001-03-01:2004-12-31, either of which may be left out."""
    date = r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)?"
    dates = re.fullmatch(f"{date}:{date}", text or "")
    if dates is None or not any(dates.groups()):
        return span("--interval", text)
    return dates[1] or -math.inf, dates[2] or math.inf


def segment_length(text: str | None) -> Any:
    return int(text) if text and text.isdecimal() else text


def number_or_text(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def priors(texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    if not all(mark for _, mark, _ in pairs):
        raise InputError('A --prior has no "="; write it as H=0.3 or "H=beta(2,5)".')
    return {name.strip(): value for name, _, value in pairs}


def reading(
    value: Annotated[str | None, typer.Option(metavar="NAME", help="The curve or column, by name or number.")] = None,
    error: Annotated[
        str | None, typer.Option(metavar="NAME|SIZE", help="The column of standard errors, or one for all: 0.1 or 5%.")
    ] = None,
    coords: Annotated[str | None, typer.Option(metavar="A,B,C", help="The coordinate columns.")] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="The column of records, or none.")] = None,
    transform: Annotated[str | None, typer.Option(metavar="log|cumsum", help="cumsum is for a noise.")] = None,
    spacing: Annotated[str | None, typer.Option(help="The step, or one for each axis, if the file has none.")] = None,
    interval: Annotated[str | None, typer.Option(metavar="MIN:MAX", help="The depths or dates to keep.")] = None,
    null: Annotated[list[str] | None, typer.Option(help="A code for missing; repeatable. Turns off the guess.")] = None,
    shape: Annotated[
        str | None, typer.Option(metavar="NX,NY", help="The size of a grid, if the file has none.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where it is ambiguous.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook, or the data set of a LAS file.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="Where dates are ambiguous.")] = None,
    crs: Annotated[str | None, typer.Option(metavar="EPSG:N", help="The map's system, if the file has none.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text that is not UTF-8, UTF-16 or cp1252.")] = None,
    censored: Annotated[str | None, typer.Option(metavar="NAME", help="The column that marks limits: < or >.")] = None,
    floor: Annotated[float | None, typer.Option(help="The least possible value; those on it are limits.")] = None,
    ceiling: Annotated[float | None, typer.Option(help="The greatest possible value, likewise.")] = None,
) -> dict[str, Any]:
    """Reading"""
    codes = None if null is None else [code.strip() for text in null for code in text.split(",")]
    parsed = {"spacing": numbers("--spacing", spacing), "shape": numbers("--shape", shape, int), "null": codes}
    plain = {
        "value": value,
        "error": error,
        "coords": coords,
        "group": group,
        "transform": transform,
        "decimal": decimal,
        "sheet": sheet,
        "date_order": date_order,
        "crs": crs,
        "encoding": encoding,
        "censored": censored,
        "floor": floor,
        "ceiling": ceiling,
    }
    return plain | parsed | {"interval": _interval(interval)}


def modelling(
    variogram: Annotated[str, typer.Option(help=f"auto, {VARIOGRAM_NAMES}, or two joined by +.")] = "auto",
    family: Annotated[str, typer.Option(help="gaussian, nln, stable or auto.")] = "auto",
    likelihood: Annotated[str, typer.Option(help="lags, field or auto.")] = "auto",
    lags: Lags = None,
    prior: Prior = None,
    segment: Annotated[str | None, typer.Option(help="Values that share one W, or 'realization'.")] = None,
    nugget: Annotated[bool | None, typer.Option(help="By default, only where the model needs one.")] = None,
    isotropic: Annotated[bool, typer.Option("--isotropic", help="Fit no length ratios.")] = False,
    rotated: Annotated[bool, typer.Option("--rotated", help="Fit the directions of the anisotropy too.")] = False,
    aligned: Annotated[bool, typer.Option("--aligned", help="Keep the anisotropy along the axes.")] = False,
    coarsen: Annotated[int, typer.Option(help="Fit means of this many samples.")] = 1,
    tool: Tool = "auto",
    warp: Annotated[str, typer.Option(help="A curve fitted to skewed values: auto, none or fitted.")] = "auto",
) -> dict[str, Any]:
    """Model"""
    if isotropic and rotated:
        raise InputError("An isotropic field has no direction; give --isotropic or --rotated, not both.")
    if aligned and (isotropic or rotated):
        raise InputError("--aligned, --isotropic and --rotated each say what the anisotropy is; give one of them.")
    names = {"variogram": variogram, "family": family, "likelihood": likelihood, "nugget": nugget, "coarsen": coarsen}
    parsed = {"lags": span("--lags", lags), "priors": priors(prior), "segment": segment_length(segment)}
    axes = "rotated" if rotated else False if isotropic else aligned or "auto"
    return names | parsed | {"anisotropy": axes, "tool": number_or_text(tool), "warp": warp}


#: The reading options that also hold for a second table, such as that of --at.
OF_ANY_TABLE = ("decimal", "date_order", "encoding")
#: And those that hold for it only beside a saved fit, which has no other use for them.
OF_ONE_TABLE = ("sheet", "coords")


def table_options(source: dict[str, Any], *more: str) -> Any:
    from bayescale.io.source import checked_options

    return checked_options(null_words=source["null"] or (), **{name: source[name] for name in (*OF_ANY_TABLE, *more)})


def refuse_options_of_a_fit(
    file: Path, source: dict[str, Any], model: dict[str, Any], draws: int | None = None
) -> None:
    """For a command that was given a saved fit in place of data."""
    if any(given is not None for given in source.values()) or model != modelling() or draws:
        raise InputError(f"{file.name} is a finished fit; leave out the reading and model options, or give the data.")


def sharing(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of each group. It receives what the group makes of them, under the group's name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for name, p in inspect.signature(command).parameters.items() if name not in groups]
        shared = {name: list(inspect.signature(group).parameters.values()) for name, group in groups.items()}
        for name, parameters in shared.items():
            for parameter in parameters:
                parameter.annotation.__metadata__[0].rich_help_panel = groups[name].__doc__

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            made = {name: groups[name](**{p.name: given.pop(p.name) for p in shared[name]}) for name in groups}
            if "output" in made:
                arguments = (one for value in given.values() for one in (value if isinstance(value, list) else [value]))
                inputs = tuple(user_path(one) for one in arguments if isinstance(one, Path))
                made["output"] = replace(made["output"], command=command.__name__, inputs=inputs)
            command(**given, **made)

        every = [p.replace(kind=p.KEYWORD_ONLY) for part in (own, *shared.values()) for p in part]
        wrapper.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in every}
        return wrapper

    return decorate
