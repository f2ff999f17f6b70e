import numpy as np
import pytest

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.reshape import coarser, reversed_layout, shifted


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (bs.Field(np.arange(9.0)), "is_log"),
        (bs.Field(np.arange(4.0), coords=[0, 0.5, 1.5, 2]), "is_log"),
        (bs.Field(np.ones((2, 9)), groups=["a", "b"]), "is_log"),
        (bs.Field(np.ones((2, 9))), "is_grid"),
        (bs.Field(np.ones(8), coords=np.argwhere(np.ones((2, 2, 2)))), "is_grid"),
        (bs.Field(np.ones(9), coords=np.sqrt(np.arange(9.0))), "is_points"),
        (bs.Field(np.ones(9), coords=np.random.default_rng(0).random((9, 2))), "is_points"),
    ],
)
def test_a_layout_is_of_exactly_one_kind(data, kind):
    layout = layout_of(data)
    assert [name for name in ("is_log", "is_grid", "is_points") if getattr(layout, name)] == [kind]
    assert (data.spacing is None) == (kind == "is_points")


def test_a_measured_log_holds_means_and_remembers_how_they_were_made():
    values = np.arange(70.0)
    values[5] = np.nan
    layout = coarser(layout_of(bs.Field(values, 0.5)), 4)
    np.testing.assert_array_equal(layout.records[0].values[:3], [1.5, np.nan, 9.5])
    assert layout.steps == (2.0,)
    for derived in (layout.holding([np.zeros(17)]), reversed_layout(layout), shifted(layout, [3])):
        assert derived.coarsen == 4


def test_only_a_long_enough_log_is_coarsened():
    with pytest.raises(bs.InputError, match="along a line"):
        coarser(layout_of(bs.Field(np.ones((40, 40)))), 2)
    with pytest.raises(bs.InputError, match="coarsen less"):
        coarser(layout_of(bs.Field(np.ones(40))), 4)
