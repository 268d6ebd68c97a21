import numpy as np
import pytest

from snsqkd.compute.columns import counted, nth_places, picked

SIZES = [0, 1, 3, 1001]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_counting_is_numpys(size, dtype):
    values = np.random.default_rng(size).integers(0, np.iinfo(dtype).max, size, dtype, endpoint=True)
    assert np.array_equal(counted(values, 200), np.bincount(values, minlength=200))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_picking_is_numpys(size, share):
    column, is_kept = np.arange(size, dtype=np.uint64), np.random.default_rng(size).random(size) < share
    assert np.array_equal(picked(column, is_kept), column[is_kept])


@pytest.mark.parametrize("step", [1, 2, 16, 17, 110, 2000])
@pytest.mark.parametrize("share", [0, 0.05, 0.93, 1])
def test_every_nth_place_is_numpys(step, share):
    is_marked = np.random.default_rng(step).random(1761) < share
    assert np.array_equal(nth_places(is_marked, step), np.flatnonzero(is_marked)[::step])


def test_a_mask_of_another_length_is_refused():
    with pytest.raises(ValueError, match="3 entries, but a mask of 2"):
        picked(np.arange(3), np.ones(2, bool))
