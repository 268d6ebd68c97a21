"""The shipped experiments beside what their authors published."""

import re

import pytest

import snsqkd
from snsqkd.scenarios.loading.files import gallery

NAMES = ["li-2025", "zhou-2023-404km", "zhou-2023-518km"]


@pytest.mark.parametrize("engine", ["expected", "tally", pytest.param("events", marks=pytest.mark.slow)])
def test_lis_link_gives_the_figures_that_were_not_fitted(engine, caplog):
    share = 0.02 if engine == "events" else 1
    link = snsqkd.load_scenario("li-2025", {"duration_s": 49359 * share})
    result = snsqkd.rate(link) if engine == "expected" else snsqkd.run(link, engine=engine)
    counts = result.counts
    assert counts.raw_errors / counts.raw_bits == pytest.approx(0.281, abs=0.003)
    assert counts.aopp_bits == pytest.approx(54_404_847 * share, rel=0.01)
    assert list(result.broken_assumptions) == ["phase_levels"] and result.holds
    assert not result.doubts and not result.approximations and not caplog.records


@pytest.mark.parametrize(("name", "published"), list(zip(NAMES, [0.138, 0.0517, 0.0481], strict=True)))
def test_the_fits_hold(name, published):
    result = snsqkd.rate(name)
    assert result.counts.x_errors / result.counts.heralded["X"] == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_the_proven_keys_hold(name):
    typical = {"tolerance": 0.025, "both.patterning_tolerance": 0.0051}
    typical |= {"both.least_extinction_db": 35} if name == "li-2025" else {}
    for changes in ({}, typical):
        result = snsqkd.rate(name, changes=changes | {"analysis.estimator": "unified", "analysis.epsilon": 1e-10})
        assert result.holds and result.key_holds and not result.broken_assumptions


@pytest.mark.parametrize("name", NAMES)
def test_every_value_says_where_it_comes_from(name):
    lines = [line for line in gallery()[name].read_text().splitlines() if re.match(r"(?!seed)\w+ =", line)]
    assert len(lines) > 20 and [line for line in lines if not re.search("# (published|assumed|fitted)", line)] == []
