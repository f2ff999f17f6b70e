"""The prior of a mean's coefficients. It is proper, so that the evidences of two means can be compared.

It is Zellner's g-prior, which says how far the mean may vary over the data, and not how large any coefficient may be.
So it is the same in any units, about any origin, and however the categories are coded.
"""

import numpy as np
from scipy import linalg

#: Each independent pattern in the mean has this prior standard deviation, in those of the values. It is the usual
#: choice for standardised regressors (Gelman and others, 2008), and hardly shrinks a term that rules the data.
WIDTH = 2.5


def within(matrix: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each column less its mean in each group."""
    counts = np.maximum(np.bincount(groups), 1)
    sums = np.zeros((len(counts), matrix.shape[1]))
    np.add.at(sums, groups, matrix)
    return np.asarray(matrix - (sums / counts[:, None])[groups])


def precision_root(matrix: np.ndarray, records: np.ndarray, is_level: np.ndarray) -> np.ndarray:
    """A matrix R, such that the prior makes the entries of R times the coefficients independent and equally wide.

    The columns that are `is_level` mark groups that share out the data. The mean of each group then has the same prior,
    however short it is, and the other columns are judged by how they vary within the groups.
    """
    others = within(matrix * ~is_level, records)
    if not is_level.any():
        return np.asarray(others / np.sqrt(len(matrix)))
    groups = matrix[:, is_level].argmax(1)
    counts = np.bincount(groups)
    inside = within(others, groups)
    of_groups = np.eye(len(is_level))[is_level] + (others - inside)[np.unique(groups, return_index=True)[1]]
    return np.vstack([of_groups, inside / np.sqrt(counts[groups] * len(counts))[:, None]])


def prior_factor(root: np.ndarray, spread: float) -> np.ndarray:
    """F, such that the coefficients are F times standard normal ones. `spread` is the values' standard deviation."""
    if not root.shape[1]:
        return np.zeros((0, 0))
    return np.asarray(WIDTH * spread * linalg.solve_triangular(np.linalg.qr(root, "r"), np.eye(root.shape[1])))
