"""What a reader would see in a figure. `Axes.has_data` is true even of a line of NaN, or of one off the axes."""

import numpy as np


def shows_values(ax):
    """Whether an image has several values, or a few distinct points of data lie within the axes' limits."""
    if any(len(np.unique(image.get_array())) > 1 for image in ax.images):
        return True
    places = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    places += [np.asarray(dots.get_offsets()) for dots in ax.collections if len(dots.get_offsets()) > 1]
    places += [[bar.get_center()] for bars in ax.containers for bar in getattr(bars, "patches", ())]
    x, y = np.vstack([np.empty((0, 2)), *places]).T
    (left, right), (bottom, top) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
    return len(set(zip(x[inside], y[inside], strict=True))) > 1
