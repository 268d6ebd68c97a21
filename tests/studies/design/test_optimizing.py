import csv
import io
from dataclasses import astuple
from pathlib import Path

import pytest

import snsqkd
from plain.link import poisson
from snsqkd.studies.design import sweeping
from snsqkd.studies.design.paper import PRINTED, paper_link
from support import refusal


@pytest.mark.parametrize("entry", PRINTED, ids=lambda entry: "-".join(map(str, astuple(entry)[:4])))
def test_reaches_the_papers_tables(entry):
    changes = {"tolerance": entry.tolerance, "distance_km": entry.distance_km}
    link = snsqkd.load_scenario(paper_link(entry.arm_difference_km), changes)
    found, least = snsqkd.optimize(link, method=entry.method, unequal=True), 1.07 if entry.tolerance == 0.1 else 1
    assert least < getattr(found.key_rate, entry.method) / entry.printed < 1.08


def test_equal_arms_get_equal_settings_unless_they_are_freed():
    equal = snsqkd.optimize(paper_link(0))
    swept = snsqkd.sweep(paper_link(0), over="distance_km", values=[350], optimize=True, unequal=True)
    assert equal.scenario.alice == equal.scenario.bob
    assert 1.03 < swept.curves[0].points[0].key_rate / equal.key_rate.aopp_scan < 1.06


def test_holds_settings_fixed_ties_the_decoys_and_writes_a_scenario():
    found = snsqkd.optimize("unequal-arms", fixed=["p_z", "alice.mu_z"], tie_decoys=True, output="best.toml")
    a, b = found.scenario.sides
    assert (a.p_z, b.p_z, a.mu_z) == (0.916, 0.923, 0.66) and b.mu_z != 0.228
    assert a.mu_1 / b.mu_1 == pytest.approx(
        a.p_send * (1 - b.p_send) * poisson(1, a.mu_z) / (b.p_send * (1 - a.p_send) * poisson(1, b.mu_z))
    )
    assert snsqkd.rate("best.toml").key_rate == found.key_rate and found.scenario.alice.drift
    assert (
        snsqkd.run("best.toml", engine="tally").key_rate.aopp_scan > 4 * snsqkd.rate("unequal-arms").key_rate.aopp_scan
    )


def test_three_intensities_stay_one_source():
    side = snsqkd.optimize("three-intensities").scenario.alice
    assert side.mu_2 == side.mu_z != 0.53


@pytest.mark.parametrize(("gap", "near", "far"), [(0, 507.5, 509), (50, 492.7, 495)])
def test_finds_a_key_in_the_last_kilometres_and_says_when_there_is_none(gap, near, far):
    links = [snsqkd.load_scenario(paper_link(gap), {"distance_km": km}) for km in (near, far)]
    assert snsqkd.rate(links[0]).key_rate.aopp_scan == 0 < snsqkd.optimize(links[0]).key_rate.aopp_scan
    lost = snsqkd.optimize(links[1])
    assert not lost.found_key and "No key exists" in lost._repr_html_()


def test_a_sweep_finds_the_crossing_and_the_reach():
    found = snsqkd.sweep(
        "long-haul", over="distance_km", values=range(0, 700, 100), methods=["aopp"], output="rates.csv"
    )
    curve = found.curves[0]

    def at(km):
        return snsqkd.rate(snsqkd.load_scenario("long-haul", {"distance_km": km}))

    crossing, reach = curve.plob_crossing.distance_km, curve.greatest_distance.distance_km
    assert (
        at(crossing).key_rate.aopp > at(crossing).plob_rate
        and at(crossing - 0.3).key_rate.aopp < at(crossing - 0.3).plob_rate
    )
    assert at(reach).key_rate.aopp > 0 == at(reach + 0.3).key_rate.aopp
    rows = list(csv.DictReader(io.StringIO(Path("rates.csv").read_text())))
    assert float(rows[5]["key_rate"]) == at(500).key_rate.aopp and len(rows) == 7


def test_an_optimised_sweep_leaves_its_own_key_alone():
    found = snsqkd.sweep(
        "gated-attack", over="alice.p_z", values=[0.5], optimize=True, for_each={"windows": [1e10, 1e12]}
    )
    short, long = (curve.points[0] for curve in found.curves)
    assert short.settings["alice.p_z"] == 0.5 and long.key_rate > short.key_rate > 0


def test_a_stopped_sweep_keeps_its_points(monkeypatch):
    options, real, calls = (
        {"over": "tolerance", "values": [0, 0.01, 0.02], "methods": ["aopp"], "threads": 1},
        sweeping._point,
        [],
    )

    def stopping(plan, task):
        calls.append(task[2])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(plan, task)

    whole = snsqkd.sweep("long-haul", **options)
    monkeypatch.setattr(sweeping, "_point", stopping)
    with pytest.raises(KeyboardInterrupt):
        snsqkd.sweep("long-haul", output="rates.csv", **options)
    assert "other settings" in refusal(snsqkd.sweep, "gated-attack", output="rates.csv", resume=True, **options)
    assert snsqkd.sweep("long-haul", output="rates.csv", resume=True, **options) == whole
    assert calls == [0, 0.01, 0.02, 0.02] and [path.name for path in Path().iterdir()] == ["rates.csv"]
