"""Work on threads."""

import pytest

from snsqkd.compute.pool import open_pool


@pytest.mark.parametrize("threads", [1, 2])
def test_work_behind_the_items_is_done_in_order_and_its_last_error_is_not_lost(threads):
    used = []
    with open_pool(threads) as pool:
        assert list(pool.behind(used.append, range(50))) == used == list(range(50))
        with pytest.raises(ZeroDivisionError):
            list(pool.behind(lambda k: 1 / k, [2, 1, 0]))
