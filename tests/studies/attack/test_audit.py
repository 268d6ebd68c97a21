"""`audit` exposes each kind of mistake, clears sound bounds, and clears nothing that it could not test."""

import importlib.util
import json
import math
import re
from pathlib import Path

import pytest
from scipy import stats

import snsqkd
from snsqkd.analysis.estimation import ESTIMATORS
from snsqkd.studies.attack.links import LINKS
from support import ROOT, cli

_spec = importlib.util.spec_from_file_location("audited_bounds", Path(__file__).with_name("audited_bounds.py"))
_spec.loader.exec_module(bounds := importlib.util.module_from_spec(_spec))
QUICK = ("a_little_more", "alices_tolerances", "first_detector", "exact_bits")


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in bounds.WRONG])
def test_each_mistake_is_exposed_on_the_link_that_is_meant_for_it(name):
    found = snsqkd.audit(bound=bounds.bound(name), links=bounds.WRONG[name])
    assert found.holds is False and {failure.link for failure in found.failures} == {bounds.WRONG[name]}
    for failure in found.failures:
        replayed = snsqkd.rate(failure.scenario, bound=bounds.bound(name))
        assert not replayed.broken_assumptions
        if replayed.doubts and failure.ratio > 1:  # a result cuts its claim to the bits that exist
            assert replayed.margins[failure.claim] < 0
        elif failure.probability is None:
            assert replayed.margins[failure.claim] == pytest.approx(1 / failure.ratio - 1, rel=1e-6)
        else:
            assert failure.probability > failure.budget and "its statistics are wrong" in failure.cause


def test_a_gaussian_interval_fails_as_often_as_the_poisson_tail_says():
    (failure,) = snsqkd.audit(bound=bounds.bound("gaussian_x_errors"), links="few-x-errors").failures
    mean = snsqkd.rate(failure.scenario).counts.x_errors
    too_few = max(k for k in range(100) if k + stats.norm.isf(1e-10) * math.sqrt(k) < mean)
    assert failure.probability == pytest.approx(stats.poisson.cdf(too_few, mean), rel=0.2)


def test_the_papers_bounds_are_exactly_tight_in_an_endless_run_once_the_slice_is_taken_off():
    found = snsqkd.audit(bound=bounds.bound("contrast"), links="wide-slice")
    assert found.holds and all(0.9999 < ratio < 1 for ratio in found.ratios["wide-slice"].values())


@pytest.mark.slow
def test_a_sound_bound_is_cleared_on_every_link():
    found = snsqkd.audit(bound=bounds.bound("contrast"))
    assert found.holds and list(found.ratios) == list(LINKS)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [name for protocol, name in ESTIMATORS if protocol == "sns"])
def test_our_estimators_withstand_an_endless_and_a_short_run(estimator):
    found = snsqkd.audit(estimator=estimator, links=["stable-sources", "few-key-bits"])
    assert found.holds and found.ratios["stable-sources"]["untagged_bits"] > 0.999


def test_silence_is_no_failure_and_no_pass():
    assert snsqkd.audit(bound=bounds.bound("only_good_links"), links=["stable-sources", "many-errors"]).holds
    for claim in ({"untagged_bits": None}, {"untagged_bits": 0}, {"phase_error_rate": 0.5}):
        found = snsqkd.audit(bound=lambda counts, settings, claim=claim: claim, links="stable-sources")
        assert found.holds is None and not found.failures and "not cleared" in repr(found)


def test_a_function_that_raises_on_a_link_is_not_cleared():
    def fussy(counts, settings):
        return {"untagged_bits": 1 / float(settings.alice.tolerance_1)}

    found = snsqkd.audit(bound=fussy, links=["endless", "stable-sources"])
    assert found.holds is None and "ZeroDivisionError" in found.errors["stable-sources"]
    with pytest.raises(snsqkd.InputError, match="ZeroDivisionError"):
        snsqkd.audit(bound=fussy, links="stable-sources")


def test_the_command_writes_each_failure_for_rate_to_replay():
    Path("mine.py").write_text("def bound(counts, settings):\n    return {'untagged_bits': 0.4 * counts.raw_bits}\n")
    done = cli("audit", "--bound", "mine.py:bound", "--link", "endless", "-o", "out", "--strict", "--json", status=1)
    printed = json.loads(done.stdout)
    assert printed["holds"] is False and snsqkd.load_result("out").to_dict() == printed
    replayed = snsqkd.rate("out/endless-untagged_bits.toml")
    assert 0.4 * replayed.counts.raw_bits / replayed.truth.untagged_bits == pytest.approx(
        printed["failures"][0]["ratio"]
    )
    assert "is WRONG" in snsqkd.report("out", output="page.html").read_text(encoding="utf-8")


def test_it_needs_something_to_audit_and_known_names():
    for options, message in (({}, "nothing to audit"), ({"estimator": "best"}, "paper")):
        with pytest.raises(snsqkd.InputError, match=message):
            snsqkd.audit(**options)


def test_the_manual_lists_every_link():
    page = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    assert [name for name in LINKS if f"`{re.sub('alice$|bob$', '*', name)}`" not in page] == []
