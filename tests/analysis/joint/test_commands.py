"""What the commands say of the joint bound, and its certificate from Python and the shell."""

import json
import re
from pathlib import Path

import pytest
from joint_links import JOINT, UNIFIED

import snsqkd
from snsqkd.reports.views import view_of
from support import CALM, cli, refusal

SET = ("--set", "analysis.estimator=joint")


def mentions(record):
    return [note for table in view_of(record).in_order() for note in table.notes if "peer reviewed" in note]


def both(name, changes):
    return [snsqkd.rate(snsqkd.load_scenario(name, changes | own)) for own in ({}, UNIFIED)]


@pytest.mark.parametrize("own", [{}, JOINT])
def test_one_line_states_the_best_estimators_gain_and_its_result_says_whose_bound_it_is(own):
    lesser, best = both("long-haul", own | {"windows": 3e13})
    line = mentions(lesser)[-1]
    gain = best.key_rate.aopp / lesser.key_rate.aopp_scan - 1
    assert int(re.search(r"= unified .* (\d+)% more key", line)[1]) == round(100 * gain) > 20
    (line,) = mentions(best)
    assert "not peer reviewed" in line and "more key" not in line


def test_the_line_tells_of_a_key_where_the_paper_has_none():
    paper, best = both("long-haul", {"windows": 4e12})
    assert paper.key_bits.aopp_scan == 0
    assert f"a key of {best.key_bits.aopp:,.0f} bits" in mentions(paper)[0]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("paper-350km", {"windows": 1e15, "analysis.slice_half_width_rad": 0.1}),  # the gain is 1%
        ("long-haul", {"windows": 1e9}),  # neither has a key
        ("long-haul", {"both.patterning_tolerance": [1e-6]}),  # the guard would change the counts
        ("bb84", {}),
    ],
)
def test_there_is_no_line_without_a_clear_gain_that_the_proof_covers(name, changes):
    assert mentions(snsqkd.rate(snsqkd.load_scenario(name, changes))) == []


def test_a_sweep_has_the_rates_of_its_points():
    link = snsqkd.load_scenario("long-haul", JOINT)
    found = snsqkd.sweep(link, over="windows", values=[link.windows], threads=1)
    rates = {curve.method: curve.points[0].key_rate for curve in found.curves}
    assert rates == pytest.approx(vars(snsqkd.rate(link).key_rate), rel=1e-9)
    assert "not peer reviewed" in mentions(found)[0]


def test_a_saved_certificate_is_checked_and_never_overwritten():
    result = snsqkd.rate(snsqkd.load_scenario("long-haul", JOINT))
    result.save_certificate("c.json")
    assert f"secret_bits is at least {result.secret.original:.7g}" in snsqkd.check_certificate("c.json")
    assert "already exists" in refusal(result.save_certificate, "c.json")
    document = json.loads(Path("c.json").read_text())
    document["claims"]["untagged_bits"] *= 1.001
    Path("c.json").write_text(json.dumps(document))
    assert "c.json is rejected: untagged_bits is claimed" in refusal(snsqkd.check_certificate, "c.json")


def test_the_shell_saves_and_checks_a_certificate():
    result = json.loads(cli("rate", "long-haul", *SET, "--certificate", "c.json", "--json").stdout)
    assert (
        f"untagged_bits is at least {result['bounds']['untagged_bits']:.7g}"
        in cli("check-certificate", "c.json").stdout
    )


def test_a_certificate_of_the_papers_bounds_is_refused_before_the_run():
    done = cli("run", "long-haul", "-o", "run.h5", "--certificate", "c.json", status=2)
    assert 'Set it to "joint"' in done.stderr and not list(Path().iterdir())


def test_and_before_any_key_is_made():
    link = snsqkd.load_scenario("long-haul", {"windows": 1e8})
    snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="logs")
    Path("own.py").write_text("def bound(counts, settings):\n    return {'untagged_bits': 1}\n")
    for words, why in (
        (["run.h5"], '"joint"'),
        (["logs"], '"joint"'),
        (["run.h5", *SET, "--bound", "own.py:bound"], "your"),
    ):
        assert why in cli("distill", *words, "-o", "keys", "--certificate", "c.json", status=2).stderr
    assert not Path("keys").exists()


def test_an_optimum_states_the_gain_of_its_own_method():
    link = snsqkd.load_scenario("paper-350km", CALM | {"distance_km": 300, "windows": 1e10, "tolerance": 0.02})
    found = snsqkd.optimize(link, method="original")
    gain = snsqkd.rate(snsqkd.load_scenario(found.scenario, UNIFIED)).key_rate.original / found.key_rate.original - 1
    assert f"{gain:.0%} more key" in mentions(found)[0]
