"""The principal axes of an anisotropy, and their lengths."""

from typing import Any, NamedTuple

import numpy as np


class Frame(NamedTuple):
    """Its parts may be NumPy, JAX or PyTensor values. Both are for three axes, whatever the data have."""

    ratios: Any  #: the length along each principal axis, over that along the first
    rotation: Any = None  #: its columns are the principal axes; None where those are the coordinate axes

    def axes(self, dim: int) -> Any:
        """The principal axes, as the columns of a matrix."""
        return np.eye(dim) if self.rotation is None else self.rotation[:dim, :dim]

    def matrix(self, dim: int) -> Any:
        """That by which `isotropic` multiplies."""
        return self.axes(dim) / self.ratios[:dim]

    def diameter(self, extents: np.ndarray) -> float:
        """Of a box with these sides, as a length along the first principal axis. Under a rotation it is a bound."""
        return float(np.linalg.norm(extents @ np.abs(self.matrix(len(extents)))))

    def isotropic(self, vectors: Any) -> Any:
        """Vectors (..., dim) in the coordinates where γ depends on their length alone."""
        dim = vectors.shape[-1]
        turned = vectors if self.rotation is None else vectors @ self.axes(dim)
        return turned / self.ratios[:dim]


ISOTROPIC = Frame(np.ones(3))


def directions(dim: int) -> np.ndarray:
    """Steps along each axis, and then along both diagonals of each plane. Together they determine a frame."""
    axes = np.eye(dim, dtype=int)
    diagonals = [axes[i] + sign * axes[j] for i, j in planes(dim) for sign in (1, -1)]
    return np.array([*axes, *diagonals])


def planes(dim: int) -> list[tuple[int, int]]:
    """Each pair of axes, in the order of the angles that turn them."""
    return [(i, j) for j in range(dim) for i in range(j)]
