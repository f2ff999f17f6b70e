"""The whole field as one PyMC distribution."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescale.data.field import Field, layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout
from bayescale.data.segments import Segment, checked_segment, observed_labels
from bayescale.distributions.uncompiled import uncompiled
from bayescale.errors import InputError, choice, whole
from bayescale.generate.sampler import FieldSampler
from bayescale.likelihood.field import NEIGHBOURS, UNWEIGHTED, Plan, Weights, field_likelihood, plan_for
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.theory.arrays import FAR, NUMPY, namespace
from bayescale.theory.curve import LEAST_H, Curve
from bayescale.theory.memory import Memory, sample_step
from bayescale.theory.modes import MODES, Modes
from bayescale.theory.subordinators import FAMILIES, checked_alpha
from bayescale.theory.tool import Recorded, SampleCurve, rock_of
from bayescale.theory.variograms import Power, Variogram, as_curve, as_tpv

#: The curve's single numbers. They reach PyMC as one vector; p and c are constants, and stay outside the graph.
_SCALARS = tuple(name for name in Curve._fields if name not in ("p", "c", "ratios", "rotation"))
_OF_LOGS = ("log_tool", "log_memory")  # they follow in that vector
_AXES = 3
_LEAST_NEIGHBOURS = 12  # a log's stencil starts with about as many single values
_WRONG_LENGTH = "There are {} observed values, but `like` has {} that are present; give one for each, in its order."


def _tensor(value: Any) -> Any:
    """PyTensor would round a plain Python number to single precision."""
    return pt.as_tensor_variable(np.float64(value) if isinstance(value, float | int) else value)


@dataclass(frozen=True, eq=False)
class FieldDensity:
    """The methods of a `pm.CustomDist`, for the values at the locations of `layout`."""

    layout: Layout
    plan: Plan
    order: np.ndarray  #: takes the variable's entries to `layout.observed`
    family: str
    segment: Segment
    modes: Modes
    weights: Weights = UNWEIGHTED
    has_tool: bool = False
    memory: MemoryLaw | None = None

    def _unpacked(self, scalars: Any, frame: Any, is_rotated: bool) -> tuple[SampleCurve, Any]:
        """The curve, and ln λw. `frame` has the ratios, and then any rotation row by row."""
        named = {name: scalars[position] for position, name in enumerate((*_SCALARS, *_OF_LOGS))}
        log_tool, log_memory = (named.pop(name) for name in _OF_LOGS)
        rotation = frame[_AXES : _AXES + _AXES**2].reshape((_AXES, _AXES)) if is_rotated else None
        rock = Curve(**named, p=self.modes.p, c=self.modes.c, ratios=frame[:_AXES], rotation=rotation)
        return Recorded(rock, log_tool) if self.has_tool else rock, log_memory

    def _density(self, is_rotated: bool, values: Any, scalars: Any, frame: Any, alpha: Any) -> Any:
        curve, log_memory = self._unpacked(scalars, frame, is_rotated)
        labels = observed_labels(self.layout, self.segment)
        if self.family == "gaussian":  # W is 1 everywhere, so one segment serves
            labels = np.zeros_like(labels)
        likelihood = field_likelihood(self.plan, values[self.order], labels, self.family, self.weights, self.memory)
        return likelihood(curve, alpha, log_memory)

    def _logp(self, is_rotated: bool, values: Any, scalars: Any, frame: Any, alpha: Any) -> Any:
        density = uncompiled(self._density, is_rotated, values, scalars, frame, alpha)
        least_alpha, greatest_alpha = FAMILIES[self.family].alpha_range or (2, 2)
        rock = rock_of(self._unpacked(scalars, frame, is_rotated)[0])
        return check_parameters(
            pt.switch(pt.isnan(density), -np.inf, density),
            rock.A > 0,
            rock.H > LEAST_H,
            (rock.H > 0) | (rock.log_lower > -FAR) | np.array(self.has_tool),
            rock.p / 2 > rock.H,
            rock.log_lower < rock.log_upper,
            rock.nugget >= 0,
            alpha >= least_alpha,
            alpha <= greatest_alpha,
            msg="a valid variogram, alpha",
        )

    def _random(
        self, curve: SampleCurve, log_memory: float, alpha: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        memory = None if self.memory is None else Memory(math.exp(log_memory), sample_step(self.layout))
        sampler = FieldSampler(curve, self.layout, self.segment, stationary=True, memory=memory)
        batch = sampler.draw(math.prod(shape), rng, self.family, alpha)
        in_users_order = self.layout.observed_in(batch)[:, np.argsort(self.order)]
        return in_users_order.reshape(*shape, -1)

    def arguments(
        self, curve: SampleCurve, alpha: Any, mean: Any, log_memory: Any = -FAR
    ) -> tuple[list[Any], dict[str, Any]]:
        """The positional and the keyword arguments of `pm.CustomDist`."""
        constant_mean = np.ndim(mean) == 0
        ratios, rotation = curve.frame
        is_rotated = rotation is not None

        def logp(value: Any, scalars: Any, frame: Any, alpha: Any, mean: Any) -> Any:
            if value.ndim > 1:
                raise NotImplementedError("SubGaussianField takes one vector; give several records as groups.")
            if value.type.shape[0] not in (None, len(self.order)):
                raise InputError(_WRONG_LENGTH.format(value.type.shape[0], len(self.order)))
            # Known values let the solver shrink the data once. A constant mean cancels from every contrast.
            known = isinstance(value, pt.TensorConstant) and constant_mean
            values = np.asarray(value.data, float) if known else pt.specify_shape(value, len(self.order)) - mean
            return self._logp(is_rotated, values, scalars, frame, alpha)

        def random(scalars: Any, frame: Any, alpha: Any, mean: Any, rng: Any = None, size: Any = None) -> np.ndarray:
            # PyMC gives the parameters a leading axis for each of those in `size`.
            unpacked = self._unpacked(np.ravel(scalars), np.ravel(frame), is_rotated)
            return self._random(*unpacked, np.ravel(alpha)[0], tuple(size or ()), rng) + mean

        def support_point(rv: Any, size: Any, scalars: Any, frame: Any, alpha: Any, mean: Any) -> Any:
            """Values that vary with no pattern. Equal ones would sit at the floor of the mean squares."""
            return mean + np.cos(np.arange(len(self.order)) ** 2.0)

        of_rock = [getattr(rock_of(curve), name) for name in _SCALARS]
        log_tool = curve.log_length if isinstance(curve, Recorded) else -FAR
        parameters = [
            pt.stack([_tensor(scalar) for scalar in (*of_rock, log_tool, log_memory)]),
            pt.concatenate([ratios, rotation.ravel()]) if is_rotated else _tensor(ratios),
            _tensor(alpha),
            mean + pt.zeros(len(self.order)),
        ]
        methods = {"logp": logp, "random": random, "support_point": support_point}
        return parameters, methods | {"signature": "(k),(d),(),(n)->(n)", "class_name": "SubGaussianField"}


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
            raise InputError(_WRONG_LENGTH.format("×".join(map(str, values.shape)) or 1, seen.sum()))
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
        parameters, methods = cls._arguments(variogram, like, "observed" in passed, **options)
        return pm.CustomDist(name, *parameters, **methods, **passed)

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
        parameters, methods = cls._arguments(variogram, like, False, **options)
        return pm.CustomDist.dist(*parameters, **methods)

    @staticmethod
    def _arguments(
        variogram: Variogram,
        like: Field,
        observed: bool,
        /,
        family: str = "gaussian",
        alpha: Any = None,
        segment: int | str | None = None,
        mean: Any = 0.0,
        neighbours: int = NEIGHBOURS[0],
    ) -> tuple[list[Any], dict[str, Any]]:
        layout = _numbered_layout(like)
        length = checked_segment(segment)
        has_alpha = FAMILIES[choice("family", family, FAMILIES)].alpha_range is not None
        if not (has_alpha and isinstance(alpha, pt.TensorVariable)):
            alpha = checked_alpha(family, alpha)
        elif observed and length is None and len(layout.records) == 1:
            raise InputError(
                "alpha cannot be learnt from one realization with one W, which only rescales A; give several "
                "records as groups, or let W vary with segment=."
            )
        curve = as_curve(variogram)
        if layout.has_errors and has_alpha:
            raise InputError("Known errors need the Gaussian family here; use bayescale.fit, or leave out like.error.")
        plain = as_tpv(variogram)
        # An anisotropy that is itself sampled cannot guide the choice of neighbours.
        is_known = namespace(tuple(plain.anisotropy), tuple(plain.angles)) is NUMPY
        metric = as_curve(Power(1.0, 0.5, 0.0, plain.anisotropy, plain.angles)).frame if is_known else ISOTROPIC
        density = FieldDensity(
            layout=layout,
            plan=plan_for(layout, metric, whole("neighbours", neighbours, _LEAST_NEIGHBOURS)),
            order=layout.observed.astype(int),
            family=family,
            segment=length,
            modes=MODES[plain.modes],
        )
        return density.arguments(curve, alpha, mean)
