import pytest

from snsqkd.compute.pool import open_pool


@pytest.mark.parametrize("threads", [1, 2])
def test_a_task_that_is_begun_runs_once_and_its_error_reaches_the_caller(threads):
    done = []
    with open_pool(threads) as pool:
        pool.begin(lambda: done.append(1))()
        finish = pool.begin(lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            finish()
    assert done == [1]
