"""Every result can be saved, read back and printed, and every function takes changes."""

import inspect
import json
from pathlib import Path

import pytest

import snsqkd
from snsqkd.runs.records import flattened
from support import ROOT, bench, cli, refusal

LINK = bench(windows=20_000, clock_hz=1e6)
MAKERS = {
    "result": lambda: snsqkd.run(LINK),
    "counts": lambda: snsqkd.analyze(snsqkd.rate("long-haul").counts, scenario="long-haul"),
    "optimum": lambda: snsqkd.optimize("long-haul", fixed=["mu_1", "mu_2", "p_1", "p_2"]),
    "sweep": lambda: snsqkd.sweep("long-haul", over="distance_km", values=[100, 600]),
    "validation": lambda: snsqkd.validate("long-haul", trials=10, curve=[0.1]),
    "stress": lambda: snsqkd.load_result(ROOT / "tests/fixtures/first-stress.json"),
    "distillation": lambda: snsqkd.distill(snsqkd.simulate(LINK, output="run.h5"), output="keys"),
    "dataset": lambda: snsqkd.export(snsqkd.simulate(LINK, output="run.h5"), output="data", blind=True),
    "ensemble": lambda: snsqkd.ensemble(LINK, output="runs.h5", runs=2, bins=2, vary={"distance_km": (20, 30)}),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_load_result_undoes_save_and_a_result_prints_as_one_line(kind):
    made = MAKERS[kind]()
    made.save("saved.json")
    again = snsqkd.load_result("saved.json")
    assert type(again) is type(made) and again.to_dict() == made.to_dict()
    assert repr(again) == repr(made) and len(repr(made)) < 400 and repr(made).startswith(f"<{type(made).__name__}")


def test_a_pass_without_a_check_that_an_earlier_release_saved_is_read_as_none():
    link = snsqkd.load_scenario("long-haul", {"windows": 100})
    for made in (snsqkd.rate(link), snsqkd.sweep(link, over="distance_km", values=[100])):
        text = json.dumps(made.to_dict()).replace('holds": null', 'holds": true')
        Path("old.json").write_text(text)
        assert 'holds": true' in text and snsqkd.load_result("old.json").to_dict() == made.to_dict()


def test_what_is_no_result_is_refused():
    snsqkd.save_scenario(LINK, "link.toml")
    for path in ("link.toml", ".", snsqkd.simulate(LINK, output="run.h5")):
        assert "is not a saved result" in refusal(snsqkd.load_result, path)


def test_every_function_that_takes_a_scenario_takes_changes():
    functions = [f for name in snsqkd.__all__ if inspect.isfunction(f := getattr(snsqkd, name))]
    taking = [f for f in functions if "scenario" in inspect.signature(f).parameters and f is not snsqkd.save_scenario]
    assert len(taking) >= 10 and [f for f in taking if "changes" not in inspect.signature(f).parameters] == []
    assert snsqkd.validate("long-haul", changes={"windows": 1e6}, seed=5, trials=1).scenario.windows == 10**6


def test_the_help_cuts_no_description_off():
    assert "..." not in cli("--help").stdout.partition("Commands:")[2]


def test_a_saved_result_that_lacks_a_count_is_refused_by_name():
    link = snsqkd.load_scenario("long-haul", {"analysis.vacuum_after_correction": True})
    saved = snsqkd.analyze(snsqkd.rate(link).counts, scenario=link).to_dict()
    for name in [*flattened(saved["counts"], "counts."), "greatest_tolerance.aopp"]:
        node = edited = json.loads(json.dumps(saved))
        *steps, last = name.split(".")
        for step in steps:
            node = node[step]
        del node[last]
        Path("edited.json").write_text(json.dumps(edited))
        assert name in refusal(snsqkd.report, "edited.json", output="page.html")
