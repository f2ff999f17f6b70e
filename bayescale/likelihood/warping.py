"""The likelihood of a warp, with its Jacobian, for a given way of whitening the field.

What shows a warp is how the size of the innovations depends on the level. Each segment has its own variance, which is
integrated out under an inverse-gamma law, so a rough zone alone is no evidence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator
from scipy.special import digamma

from bayescale.likelihood.segmentation import inverse_gamma_terms

#: The prior of the log shape of that law: from a W that spans decades to one that is constant.
_LOG_SHAPE = 2.0
_LOG_SHAPE_SD = 2.0
_LOG_SCALE_SD = 10.0  # about the innovations' own size; it only keeps the search in bounds
_NUISANCES = 2  # the log shape and the log scale, which follow the warp's coefficients in a vector
_STEP = 1e-4  # for the Hessian, by differences of the gradient
_REACH = 12.0  # of any coordinate, in prior standard deviations or logarithms
_LEAST_CURVATURE = 1e-3


class WarpFit(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray
    log_evidence: float  #: up to a constant that all fits of one likelihood share
    nuisances: np.ndarray


class WarpLikelihood(NamedTuple):
    integral: Callable[[np.ndarray], np.ndarray]  #: from the slopes of the warp's pieces to the field, linearly
    design: np.ndarray  #: from the coefficients to the logarithms of those slopes
    excess: np.ndarray  #: what censored values add to the field by lying beyond their limits, less any known mean
    whitening: sparse.csr_array | LinearOperator  #: a row for each value with an innovation, as the next two have
    jacobian: np.ndarray  #: from the coefficients to each value's log slope; 0 for a limit
    labels: np.ndarray  #: the segments, numbered from 0 with none empty

    def _innovations(self, coefficients: np.ndarray) -> np.ndarray:
        return np.asarray(self.whitening @ (self.integral(np.exp(self.design @ coefficients)) + self.excess))

    def _field_slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """Of the field in each coefficient, one to a row."""
        return np.array([self.integral(slopes) for slopes in np.exp(self.design @ coefficients) * self.design.T])

    def _terms(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log likelihood with no Jacobian, and its slopes in the nuisances and in the innovations."""
        innovations = self._innovations(x[:-_NUISANCES])
        half_counts = np.bincount(self.labels) / 2
        half_sums = np.bincount(self.labels, innovations**2) / 2
        shape = np.exp(x[-2])
        rate = shape * np.exp(x[-1])
        log_ratios = np.log1p(half_sums / rate)
        value = inverse_gamma_terms(half_counts, half_sums, shape, rate)
        precisions = (shape + half_counts) / (rate + half_sums)
        of_log_scale = (shape - rate * precisions).sum()
        of_log_shape = shape * (digamma(shape + half_counts) - digamma(shape) - log_ratios).sum() + of_log_scale
        return value.sum(), np.array([of_log_shape, of_log_scale]), -precisions[self.labels] * innovations

    def _start(self, coefficients: np.ndarray) -> np.ndarray:
        innovations = self._innovations(coefficients)
        squares = np.bincount(self.labels, innovations**2) / np.bincount(self.labels)
        return np.asarray(np.r_[coefficients, _LOG_SHAPE, np.log(np.median(squares[squares > 0]))])

    def fitted(self, start: np.ndarray, weight: float = 1.0, free: np.ndarray | None = None) -> WarpFit:
        """By Laplace's method, with the likelihood raised to the power `weight`. Terms that are not `free` are 0."""
        terms = len(start)
        moving = np.r_[np.arange(terms) if free is None else free, terms + np.arange(_NUISANCES)].astype(int)
        is_moving = np.isin(np.arange(terms + _NUISANCES), moving)
        prior_mean = self._start(np.zeros(terms))
        prior_sd = np.r_[np.ones(terms), _LOG_SHAPE_SD, _LOG_SCALE_SD]
        jacobian = self.jacobian.sum(0)

        def whole(part: np.ndarray) -> np.ndarray:
            x = np.zeros(terms + _NUISANCES)
            x[is_moving] = part
            return x

        def potential(part: np.ndarray) -> tuple[float, np.ndarray]:
            x = whole(part)
            value, of_nuisances, of_innovations = self._terms(x)
            of_terms = self._field_slopes(x[:terms]) @ (self.whitening.T @ of_innovations) + jacobian
            pull = (x - prior_mean) / prior_sd
            gradient = pull / prior_sd - weight * np.r_[of_terms, of_nuisances]
            return pull @ pull / 2 - weight * (value + jacobian @ x[:terms]), gradient[is_moving]

        first = self._start(start * is_moving[:terms])[is_moving]
        bounds = optimize.Bounds(first - _REACH, first + _REACH)
        found = optimize.minimize(potential, first, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-10)
        hessian = np.array([potential(found.x + _STEP * unit)[1] - found.jac for unit in np.eye(len(first))]) / _STEP
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        curvatures = np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
        covariance = np.zeros((terms + _NUISANCES,) * 2)
        covariance[np.ix_(is_moving, is_moving)] = axes / curvatures @ axes.T
        log_evidence = -found.fun - np.log(curvatures).sum() / 2
        return WarpFit(whole(found.x)[:terms], covariance[:terms, :terms], float(log_evidence), found.x[-_NUISANCES:])

    def weight(self, fit: WarpFit, zones: np.ndarray) -> float:
        """The power that makes the likelihood's curvature match the scatter of its gradient from zone to zone.

        The values of one bed share their level and their roughness, and so say less than their number suggests. This is
        the usual adjustment of a composite likelihood (Pauli and others, 2011). `fit` has the weight 1.
        """
        _, _, of_innovations = self._terms(np.r_[fit.coefficients, fit.nuisances])
        scores = of_innovations[:, None] * (self.whitening @ self._field_slopes(fit.coefficients).T) + self.jacobian
        by_zone = np.stack([np.bincount(zones, column) for column in (scores - scores.mean(0)).T], 1)
        expected = len(fit.coefficients) - np.trace(fit.covariance)
        scatter = np.trace(by_zone @ fit.covariance @ by_zone.T) * len(by_zone) / max(len(by_zone) - 1, 1)
        return float(expected / scatter) if scatter > expected > 0 else 1.0
