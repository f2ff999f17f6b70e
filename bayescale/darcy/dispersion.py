"""The longitudinal macrodispersivity in uniform mean flow, to first order in the variance of ln K (Dagan's theory).

It is half the rate at which the variance of a particle's position grows with the distance x that it has travelled:

    α(x) = ∫ S(k) (1 - k₁² / |k|²)² sin(k₁ x) / k₁ dk,

where S is the spectrum of ln K, and k₁ is the wavenumber along the flow. The squared factor depends on the direction
of k alone. So the field is taken as a sum of turning bands, and the integral along each is known: with the covariance
C(r), it is F(a x) / a, where F(r) = r C(r), and a is the cosine between the band and the flow.

Cells that hold means of ln K have the covariance E C(h + d), where d joins two random points of one cell. Along a
band, d becomes a shift b, and the integral is E F(a x + b) / a.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator


def _cosines_and_weights() -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in ln a, since far downstream only the bands that lie almost across the flow count."""
    cosines = []
    weights = []
    for least, greatest, count in ((1e-10, 0.05, 60), (0.05, 1.0, 12)):
        nodes, shares = np.polynomial.legendre.leggauss(count)
        half = np.log(greatest / least) / 2
        cosines.append(least * np.exp(half * (nodes + 1)))
        weights.append(cosines[-1] * half * shares)
    return np.concatenate(cosines)[:, None], np.concatenate(weights)[:, None]


_COSINES, _COSINE_WEIGHTS = _cosines_and_weights()
#: In 24 sectors. The squared factor has a narrow dip, so it is averaged over each; the rest is taken at its middle.
_AZIMUTHS = (np.arange(24 * 9).reshape(24, 9) + 0.5) * 2 * np.pi / (24 * 9)
_FAR = 30  # times the greatest shift: beyond it the shifts change nothing, and their formula would lose its digits


class Bands:
    """For flow along the unit vector `direction`.

    A lag vector times the matrix `isotropic` has a length, and at the lengths `lags` the covariance is `covariances`.
    It is 0 beyond them.
    """

    def __init__(self, isotropic: np.ndarray, direction: np.ndarray, lags: np.ndarray, covariances: np.ndarray) -> None:
        with np.errstate(over="ignore"):  # in the slopes of a covariance that has all but vanished
            self._f = PchipInterpolator(np.r_[0, lags, 2 * lags[-1], 3 * lags[-1]], np.r_[0, lags * covariances, 0, 0])
        in_space = np.pad(isotropic, ((0, 0), (0, 3 - len(direction))))  # a plane is a slice of a volume
        along = direction @ in_space
        _, first, second = np.linalg.svd(along[None])[2]
        across = np.cos(_AZIMUTHS)[..., None] * first + np.sin(_AZIMUTHS)[..., None] * second
        cosines = _COSINES[..., None, None]
        bands = cosines * along / np.linalg.norm(along) + np.sqrt(1 - cosines**2) * across
        wavenumbers = bands @ in_space.T
        along_flow = (wavenumbers @ direction) ** 2 / (wavenumbers**2).sum(-1)
        self._wavenumbers = wavenumbers[:, :, _AZIMUTHS.shape[1] // 2]  #: (cosines, sectors, dim)
        self._rates = _COSINES * np.linalg.norm(along)  #: a, for each length along the flow
        self._weights = _COSINE_WEIGHTS / len(_AZIMUTHS) * ((1 - along_flow) ** 2).mean(2) / self._rates

    def dispersivity(self, distances: np.ndarray) -> np.ndarray:
        return np.asarray((self._f(distances[:, None, None] * self._rates) * self._weights).sum((1, 2)))

    def left_out(self, distances: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The part that cells with these sides along the axes do not make for themselves.

        b is taken as triangular, with its true variance. It is so where one side of the cell rules it. The mean of F
        over it is a second difference of F's second integral.
        """
        greatest_shifts = np.linalg.norm(self._wavenumbers * sides, axis=-1)
        reached = distances[:, None, None] * self._rates
        twice_integrated = self._f.antiderivative(2)
        behind = reached - greatest_shifts
        ends = twice_integrated(reached + greatest_shifts) + np.sign(behind) * twice_integrated(np.abs(behind))
        of_cells = (ends - 2 * twice_integrated(reached)) / greatest_shifts**2
        lost = np.where(reached < _FAR * greatest_shifts, self._f(reached) - of_cells, 0)
        return np.asarray((lost * self._weights).sum((1, 2)))
