"""The options that give a mean, and the reading of the columns and the files that it needs."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import bayescale as bs
from bayescale.cli.options import OF_ANY_TABLE, table_options
from bayescale.errors import InputError
from bayescale.folders import user_path

Options = dict[str, Any]
_LONGEST_NAME = 255  # of a file; a longer one is an error to the system


def parsed_tops(text: str, source: Options, data: Any) -> tuple[Any, list[str]]:
    """As `fit` and `fit_windows` take them, with any warnings."""
    from bayescale.io.companions.tops import tops_by_record

    entries = [entry.rpartition("=") for entry in text.split(",")]
    try:
        depths = [float(depth) for _, _, depth in entries]
    except ValueError as error:
        if len(text) < _LONGEST_NAME and user_path(text).is_file():
            return tops_by_record(user_path(text), table_options(source), data)
        raise InputError(f"--tops is {text!r}; give a file, or depths such as 1200,1450 or Chalk=1200.") from error
    names = [name.strip() or f"from {depth:g}" for (name, _, _), depth in zip(entries, depths, strict=True)]
    if len(set(names)) < len(names):
        raise InputError("--tops has a name or a depth twice; give each once.")
    return dict(zip(names, depths, strict=True)) if "=" in text else depths, []


class MeanOptions(NamedTuple):
    formulas: list[str]
    tops: str | None
    files: list[str]

    @property
    def formula(self) -> str | None:
        if len(self.formulas) > 1:
            raise InputError("--mean is given twice; join the terms with +, or rank the two with `bayescale compare`.")
        return next(iter(self.formulas), None)

    @property
    def names(self) -> list[str]:
        from bayescale.covariates.formula import Formula
        from bayescale.selection.mean_request import formula_text

        texts = filter(None, map(formula_text, self.formulas))
        return list(dict.fromkeys(name for text in texts for name in Formula(text).names))

    def covariates(self, names: list[str], source: Options) -> Options:
        """Those of these names that the other files hold, as fields."""
        from bayescale.covariates.terms import key_for
        from bayescale.io.read import names_held

        reading = {name: source[name] for name in (*OF_ANY_TABLE, "null")}
        found: Options = {}
        for text in self.files:
            given, _, place = ("", "", text) if user_path(text).is_file() else text.partition("=")
            path = user_path(place or text)
            held = names_held(path, [given] if given else names, table_options(source))
            alone = key_for(given or path.stem, names)
            if not held and alone is None:
                raise InputError(
                    f"{path.name} holds none of the mean's covariates ({', '.join(names) or 'it has none'}); if it "
                    "holds one under another name, give --covariates NAME=FILE."
                )
            wanted: dict[Any, Any] = {key_for(name, names) or name: name for name in held} or {alone: None}
            found |= {name: bs.read(path, value, **reading) for name, value in wanted.items()}
        return found

    def read(self, file: Path, source: Options) -> Any:
        """The data, with each name in the formulas taken from their own file if it is there."""
        from bayescale.covariates.formations import BELOW_TOP, FORMATION
        from bayescale.covariates.terms import axis_for
        from bayescale.io.covariates import covariate_warnings
        from bayescale.io.read import names_held

        if self.files and not self.formulas:
            raise InputError("--covariates needs a formula that uses them; give one with --mean.")
        names = self.names
        own = names_held(file, names, table_options(source, "sheet", "value")) if names else []
        data = bs.read(file, **source, covariates=own)
        wanted = [name for name in names if name in (data.covariates or ()) or axis_for(name, data._axes) is None]
        others = {name: one for name, one in self.covariates(wanted, source).items() if name not in own}
        if lacking := [name for name in wanted if name not in (*own, *others, FORMATION, BELOW_TOP)]:
            raise InputError(
                f"The mean uses {lacking[0]}, which is neither a column of {file.name} nor one of its axes "
                f"({', '.join(data.axes)}); mend the name, or give the file that has it with --covariates."
            )
        warnings = covariate_warnings(others)
        covariates = (data.covariates or {}) | others
        return replace(data, covariates=covariates, warnings=(*data.warnings, *warnings)) if others else data

    def opened(self, file: Path, source: Options, takes_several: bool = False) -> tuple[Any, Options]:
        """The data, and the arguments `mean` and `tops` for an analysis of them."""
        mean = self.formulas if takes_several else self.formula
        data, tops = self.with_tops(self.read(file, source), source)
        return data, {"mean": mean, "tops": tops}

    def with_tops(self, data: Any, source: Options) -> tuple[Any, Any]:
        """The data, with any warnings about the tops; and those."""
        tops, warnings = (None, []) if self.tops is None else parsed_tops(self.tops, source, data)
        return replace(data, warnings=(*data.warnings, *warnings)) if warnings else data, tops

    def refuse(self, file: Path, takes_covariates: bool = False) -> None:
        """For a command that was given a saved fit in place of data."""
        if self.formulas or self.tops or (self.files and not takes_covariates):
            raise InputError(f"{file.name} is a finished fit; leave out the options of the mean, or give the data.")


def averaging(
    mean: Annotated[
        list[str] | None, typer.Option(metavar="FORMULA", help='Such as "x + y" or "sqrt(dist) + C(soil)".')
    ] = None,
    tops: Annotated[
        str | None, typer.Option(help="A level for each formation: A,B,C, or NAME=A,..., or a table.")
    ] = None,
    covariates: Annotated[
        list[str] | None, typer.Option(metavar="[NAME=]FILE", help="A log, raster or table that has some; repeatable.")
    ] = None,
) -> MeanOptions:
    """Mean"""
    return MeanOptions(mean or [], tops, covariates or [])
