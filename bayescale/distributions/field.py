"""The whole field as one PyMC distribution."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescale.conditioning.field_law import WRONG_LENGTH, Behind, FieldLaw, as_tensor, declared_excess
from bayescale.data.field import Field, layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout
from bayescale.data.segments import checked_segment
from bayescale.errors import InputError, choice, positive, whole
from bayescale.likelihood.field import NEIGHBOURS, Weights
from bayescale.model.measurements import Direct, KnownErrors, Tool
from bayescale.model.parameters import Parts
from bayescale.model.prepared import Neighbourhood, PreparedField
from bayescale.model.scaling_variograms import Truncated
from bayescale.model.variogram_part import ANGLES, RATIOS, VariogramPart
from bayescale.model.variograms import SECOND, SINGLE_SCALE, variogram_named
from bayescale.model.w import memory_prior, w_for
from bayescale.runtime import working
from bayescale.selection.request import request_for
from bayescale.selection.select import select
from bayescale.theory.arrays import FAR, NUMPY, namespace
from bayescale.theory.classical import Classical
from bayescale.theory.subordinators import FAMILIES, checked_alpha
from bayescale.theory.tool import Recorded
from bayescale.theory.variogram_base import Nested, Variogram, as_curve
from bayescale.theory.variograms import Power

_LEAST_NEIGHBOURS = 12  # a log's stencil starts with about as many single values
_SEED = 0  # of the simulations that set a log's weights, so that a model is always the same
NARROW_TERM = (
    "Where W changes along a log, the calm zones have too much say in a term of the mean, so that term's interval is "
    "too narrow. Quote it from the same model with family='gaussian', and H from this one."
)


class Declaration(NamedTuple):
    """What `from_pymc` needs of a field in a user's model. The variable carries it in its tag."""

    like: Field
    parts: Parts
    weights: Weights  #: that temper its density
    parameters: dict[str, Any]  #: by the names that a fit has for them; numbers or PyMC variables
    mean: Any
    can_be_fitted: bool  #: whether `fit` has a model with its variogram; if not, the `parts` have a stand-in

    @property
    def overtrusts_calm_zones(self) -> bool:
        """A trend is seen over long distances, across which real W does not keep the rough zones' errors apart."""
        has_term = isinstance(self.mean, pt.TensorVariable) and self.mean.ndim > 0
        return has_term and self.like.dim == 1 and (self.parts.w.has_memory or self.parts.w.segment is not None)


def holding(like: Field, present: Any) -> Field:
    """With other values where it has any."""
    values = like.values.copy()
    values[np.isfinite(values)] = present.eval() if isinstance(present, pt.TensorVariable) else present
    return replace(like, values=values)


def _named(variogram: Variogram) -> list[tuple[str, dict[str, Any]]]:
    """The name of each structure, with its own parameters."""
    if isinstance(variogram, Nested):
        return _named(variogram.first) + _named(variogram.second)
    own = {name: value for name, value in vars(variogram).items() if name not in ("nugget", "anisotropy", "angles")}
    if isinstance(variogram, Classical):
        return [(variogram._form, own)]
    return [("power" if isinstance(variogram, Power) else f"tpv-{own.pop('modes')}", own)]


def _variogram_part(variogram: Variogram) -> tuple[VariogramPart | None, dict[str, Any]]:
    """With its parameters, by name. It is None for a sum that `fit` has no model of."""
    (name, own), *others = sorted(_named(variogram), key=lambda structure: structure[0] in SINGLE_SCALE)
    if len(others) > 1 or (others and others[0][0] not in SINGLE_SCALE):
        return None, {}
    for second_name, of_second in others:
        name = f"{name}+{second_name}"
        own |= {key + SECOND: value for key, value in of_second.items()}
    ratios = dict(zip(RATIOS, variogram.anisotropy, strict=False))
    angles = dict(zip(ANGLES, variogram.angles, strict=False))
    part = replace(variogram_named(name), ratios=len(ratios), angles=len(angles))
    return part, own | {"nugget": variogram.nugget} | ratios | angles


def _log_length(name: str, length: Any, layout: Layout) -> Any:
    if not layout.is_log or layout.has_errors:
        raise InputError(f"{name} needs evenly spaced values along a line, with no known errors; leave it out.")
    return pt.log(as_tensor(length if isinstance(length, pt.TensorVariable) else positive(name, length)))


def _as_fit_prepares(data: Field, parts: Parts) -> tuple[Parts, PreparedField]:
    """A real log, under the field likelihood. A fit with the default priors sets its weights."""
    priors = {"lambda_w": memory_prior(layout_of(data).extents[0])} if parts.w.has_memory else {}
    with working(progressbar=False):
        model, prepared, _ = select(data, request_for(parts, priors), _SEED).choice
    assert isinstance(prepared, PreparedField)
    return model.parts, prepared


def _numbered_layout(like: Field) -> Layout:
    """The layout of `like`, holding each value's position in the variable."""
    if layout_of(like).dropped:
        raise InputError("Some positions on the lattice repeat; remove the repeated rows first.")
    return layout_of(holding(like, np.arange(np.isfinite(like.values).sum())))


def _present_values(observed: Any, like: Field) -> Any:
    """The vector that the variable is. Values of the full size are masked as `like` is."""
    seen = np.isfinite(like.values)
    symbolic = isinstance(observed, pt.TensorVariable)
    values = observed.eval() if symbolic else np.ma.filled(np.ma.asarray(observed, float), np.nan)
    if values.shape != (seen.sum(),):
        if values.shape not in (seen.shape, (seen.size,)):
            raise InputError(WRONG_LENGTH.format("×".join(map(str, values.shape)) or 1, seen.sum()))
        values = values.ravel()[seen.ravel()]
        if symbolic:
            raise InputError(
                f"A PyMC variable cannot be masked; put in it only the {seen.sum()} values that are present."
            )
    if not np.isfinite(values).all():
        raise InputError("observed has gaps where `like` has values; give `like` the same gaps.")
    return observed if symbolic else values


def _behind_limits(name: str, like: Field, observed: Any) -> Behind | None:
    if observed is None or like.censored is None:
        return None
    present = np.isfinite(like.values)
    spread = float(np.nanstd(holding(like, observed).values))
    return Behind(*declared_excess(f"{name}_beyond_limit", like.censored[present], spread), bounds=like._bounds)


class SubGaussianField:
    """The sub-Gaussian field mean + √W G at the locations of a `Field`, with W integrated out.

    The variable is the vector `like.values[~numpy.isnan(like.values)]`. Its density is that of the
    differences within each record, so a constant `mean` cannot be learnt, but a trend can.

    Parameters
    ----------
    name
        Of the variable.
    variogram
        Such as a `TPV`, an `Exponential` or a sum of several. Its parameters may be PyMC variables.
    like
        Gives the locations, gaps and groups, and any known errors. The observed values that it has as `censored` are
        limits: how far the field lies beyond each is a further variable of the model, named NAME_beyond_limit.
    family
        "gaussian", "nln" or "stable".
    alpha
        Of the last two; it may be a PyMC variable.
    segment
        How many neighbouring values share one W. By default a whole record does.
    mean
        A number, or one for each value.
    neighbours
        How many earlier values each conditional density uses. Very smooth grids and points need over 100.
        An observed log with `tool` or `lambda_w` takes the number that `fit` takes instead.
    tool
        Of a log: the length of the tool that blurs it, as in `simulate`; it may be a PyMC variable. The variogram is
        then the rock's, and needs a nugget for the tool's noise.
    lambda_w
        In place of `segment`, the memory of W along a log that is `observed`; it may be a PyMC variable. With this or
        a tool, an observed log gets the field likelihood of `fit`, which takes some seconds to prepare.
    observed
        The values that are present in `like`, or all of them with its gaps. `dims` and `initval` are PyMC's own.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 200, random_seed=1)
    >>> with pm.Model() as model:
    ...     variogram = bs.Power(B=pm.LogNormal("B", 0, 1), H=pm.Uniform("H", 0, 1))
    ...     values = bs.SubGaussianField("values", variogram, like=log, observed=log.values)
    """

    def __new__(cls, name: str, variogram: Variogram, like: Field, **options: Any) -> Any:
        passed = {key: options.pop(key) for key in ("observed", "dims", "initval") if key in options}
        if passed.get("observed") is not None:
            passed["observed"] = _present_values(passed["observed"], like)
        declaration, (parameters, methods) = cls._arguments(variogram, like, passed.get("observed"), name, **options)
        variable = pm.CustomDist(name, *parameters, **methods, **passed)
        variable.tag.declaration = declaration
        if passed.get("observed") is not None and declaration.overtrusts_calm_zones:
            warnings.warn(NARROW_TERM, stacklevel=2)
        return variable

    @classmethod
    def dist(cls, variogram: Variogram, like: Field, **options: Any) -> Any:
        """The distribution on its own.

        Parameters
        ----------
        variogram
            Such as a `TPV` or an `Exponential`.
        like
            Gives the locations, gaps and groups.
        **options
            As for the named variable.

        Returns
        -------
        TensorVariable
            A variable that belongs to no model, for `pm.logp` and `pm.draw`.
        """
        _, (parameters, methods) = cls._arguments(variogram, like, None, "", **options)
        return pm.CustomDist.dist(*parameters, **methods)

    @staticmethod
    def _arguments(
        variogram: Variogram,
        like: Field,
        observed: Any,
        name: str,
        /,
        family: str = "gaussian",
        alpha: Any = None,
        segment: int | str | None = None,
        mean: Any = 0.0,
        neighbours: int = NEIGHBOURS[0],
        tool: Any = None,
        lambda_w: Any = None,
    ) -> tuple[Declaration, tuple[list[Any], dict[str, Any]]]:
        numbered = _numbered_layout(like)
        samples = layout_of(like)
        w = w_for(choice("family", family, FAMILIES), checked_segment(segment), has_memory=lambda_w is not None)
        if not (w.varies and isinstance(alpha, pt.TensorVariable)):
            alpha = checked_alpha(family, alpha)
        elif observed is not None and w.segment is None and not w.has_memory and len(samples.records) == 1:
            raise InputError(
                "alpha cannot be learnt from one realization with one W, which only rescales A; give several "
                "records as groups, or let W vary with segment= or lambda_w=."
            )
        if samples.has_errors and w.varies:
            raise InputError("Known errors need the Gaussian family here; use bayescale.fit, or leave out like.error.")

        rock = as_curve(variogram, blurred=tool is not None)
        curve = rock if tool is None else Recorded(rock, _log_length("tool", tool, samples))
        log_memory = -FAR if lambda_w is None else _log_length("lambda_w", lambda_w, samples)
        if lambda_w is not None and (segment is not None or not w.varies or observed is None):
            raise InputError(
                "lambda_w is fitted to a log's W; give observed, the family nln or stable, and no segment."
            )
        part, parameters = _variogram_part(variogram)
        optional = {"alpha": alpha if w.varies else None, "tool_length": tool, "lambda_w": lambda_w}
        parameters |= {name: value for name, value in optional.items() if value is not None}
        kind = Tool if tool is not None else KnownErrors if samples.has_errors else Direct
        parts = Parts(part or Truncated(), w, kind(nugget=True))

        if observed is not None and (tool is not None or w.has_memory):
            parts, prepared = _as_fit_prepares(holding(like, observed), parts)
        else:
            # An anisotropy that is itself sampled cannot guide the choice of neighbours.
            frame = tuple(variogram.anisotropy), tuple(variogram.angles)
            metric = as_curve(Power(1.0, 0.5, 0.0, *frame)).frame if namespace(frame) is NUMPY else ISOTROPIC
            neighbourhood = Neighbourhood(samples, metric, whole("neighbours", neighbours, _LEAST_NEIGHBOURS))
            prepared = PreparedField(samples, samples, neighbourhood=neighbourhood)
        entries = prepared.samples.holding([record.values for record in numbered.records]).observed.astype(int)
        law = FieldLaw(parts, prepared, samples, numbered.observed.astype(int), entries[prepared.members])
        declaration = Declaration(like, parts, prepared.weights, parameters, mean, part is not None)
        return declaration, law.arguments(curve, alpha, mean, log_memory, _behind_limits(name, like, observed))
