"""The whole field as one PyMC distribution."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescale.data.field import Field, layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout
from bayescale.data.reshape import coarser
from bayescale.data.segments import checked_segment
from bayescale.distributions.field_law import WRONG_LENGTH, FieldLaw, as_tensor
from bayescale.errors import InputError, choice, positive, whole
from bayescale.likelihood.field import NEIGHBOURS
from bayescale.likelihood.memory_law import tabulated_law
from bayescale.likelihood.tool_search import resolution
from bayescale.likelihood.whitening import NO_ROOM_FOR_MEMORY, Whitened, regression_residuals
from bayescale.model.measurements import Direct, KnownErrors, Tool
from bayescale.model.parameters import Parts
from bayescale.model.prepared import Neighbourhood, PreparedField
from bayescale.model.variograms import ANGLES, RATIOS, PowerLaw, Truncated
from bayescale.model.w import w_for
from bayescale.theory.arrays import FAR, NUMPY, namespace
from bayescale.theory.subordinators import FAMILIES, checked_alpha
from bayescale.theory.tool import Recorded, SampleCurve
from bayescale.theory.variograms import Power, Variogram, as_curve

_LEAST_NEIGHBOURS = 12  # a log's stencil starts with about as many single values


class Declaration(NamedTuple):
    """What `from_pymc` needs of a field in a user's model. The variable carries it in its tag."""

    like: Field
    parts: Parts
    parameters: dict[str, Any]  #: by the names that a fit has for them; numbers or PyMC variables
    mean: Any


def _variogram_part(variogram: Variogram) -> tuple[PowerLaw, dict[str, Any]]:
    """With its parameters, by name."""
    given = dict(vars(variogram))
    ratios = dict(zip(RATIOS, given.pop("anisotropy"), strict=False))
    angles = dict(zip(ANGLES, given.pop("angles"), strict=False))
    part = PowerLaw() if isinstance(variogram, Power) else Truncated(given.pop("modes"))
    return replace(part, ratios=len(ratios), angles=len(angles)), given | ratios | angles


def _log_length(name: str, length: Any, layout: Layout) -> Any:
    if not layout.is_log or layout.has_errors:
        raise InputError(f"{name} needs evenly spaced values along a line, with no known errors; leave it out.")
    return pt.log(as_tensor(length if isinstance(length, pt.TensorVariable) else positive(name, length)))


def _in_cells(layout: Layout) -> Whitened:
    white = Whitened(layout, False, None, regression_residuals(layout)).in_standard_cells()
    if not white.has_room_for_memory:
        raise InputError(NO_ROOM_FOR_MEMORY)
    return white


def _numbered_layout(like: Field) -> Layout:
    """The layout of `like`, holding each value's position in the variable."""
    if layout_of(like).dropped:
        raise InputError("Some positions on the lattice repeat; remove the repeated rows first.")
    seen = np.isfinite(like.values)
    positions = seen.cumsum().reshape(seen.shape) - 1
    return layout_of(replace(like, values=np.where(seen, positions, np.nan)))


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


class SubGaussianField:
    """The sub-Gaussian field mean + √W G at the locations of a `Field`, with W integrated out.

    The variable is the vector `like.values[~numpy.isnan(like.values)]`. Its density is that of the
    differences within each record, so a constant `mean` cannot be learnt, but a trend can.

    Parameters
    ----------
    name
        Of the variable.
    variogram
        A `TPV` or a `Power`, whose parameters may be PyMC variables.
    like
        Gives the locations, gaps and groups, and any known errors.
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
    tool
        Of a log: the length of the tool that blurs it, as in `simulate`; it may be a PyMC variable. The variogram is
        then the rock's, and needs a nugget for the tool's noise. As in `fit`, the density is that of the means over
        the tool's resolution, which is read from the values of `like`.
    lambda_w
        In place of `segment`, the memory of W along a log; it may be a PyMC variable. The pattern of calm and rough
        stretches is taken from the values of `like`, so those must be the ones that are `observed`.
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
        declaration, (parameters, methods) = cls._arguments(variogram, like, passed.get("observed"), **options)
        variable = pm.CustomDist(name, *parameters, **methods, **passed)
        variable.tag.declaration = declaration
        return variable

    @classmethod
    def dist(cls, variogram: Variogram, like: Field, **options: Any) -> Any:
        """The distribution on its own.

        Parameters
        ----------
        variogram
            A `TPV` or a `Power`.
        like
            Gives the locations, gaps and groups.
        **options
            As for the named variable.

        Returns
        -------
        TensorVariable
            A variable that belongs to no model, for `pm.logp` and `pm.draw`.
        """
        _, (parameters, methods) = cls._arguments(variogram, like, None, **options)
        return pm.CustomDist.dist(*parameters, **methods)

    @staticmethod
    def _arguments(
        variogram: Variogram,
        like: Field,
        observed: Any,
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

        curve: SampleCurve = (rock := as_curve(variogram, blurred=tool is not None))
        part, parameters = _variogram_part(variogram)
        parameters |= {"alpha": alpha} if w.varies else {}
        measurement = KnownErrors(nugget=True) if samples.has_errors else Direct(nugget=True)
        layout = samples
        if tool is not None:
            curve = Recorded(rock, _log_length("tool", tool, samples))
            parameters["tool_length"] = tool
            measurement = Tool(nugget=True)
            layout = coarser(samples, resolution(samples))
            w = replace(w, segment=w.segment and max(round(w.segment / layout.coarsen), 1) * layout.coarsen)

        memory = None
        log_memory = -FAR
        if lambda_w is not None:
            if segment is not None or not w.varies:
                raise InputError("lambda_w is the memory of a W; give the family nln or stable, and no segment.")
            if not (
                isinstance(observed, np.ndarray) and np.array_equal(observed, like.values[np.isfinite(like.values)])
            ):
                raise InputError("A memory is fitted to the values of `like`; give those as observed, or use segment=.")
            log_memory = _log_length("lambda_w", lambda_w, samples)
            parameters["lambda_w"] = lambda_w
            cells = _in_cells(layout).cells
            memory = tabulated_law(cells, family)
            w = replace(w, segment=cells.samples)

        # An anisotropy that is itself sampled cannot guide the choice of neighbours.
        is_known = namespace(tuple(variogram.anisotropy), tuple(variogram.angles)) is NUMPY
        metric = as_curve(Power(1.0, 0.5, 0.0, variogram.anisotropy, variogram.angles)).frame if is_known else ISOTROPIC
        neighbourhood = Neighbourhood(layout, metric, whole("neighbours", neighbours, _LEAST_NEIGHBOURS))
        prepared = PreparedField(samples, layout, memory=memory, neighbourhood=neighbourhood)
        parts = Parts(part, w, measurement)
        law = FieldLaw(parts, prepared, samples, numbered.observed.astype(int))
        return Declaration(like, parts, parameters, mean), law.arguments(curve, alpha, mean, log_memory)
