from pathlib import Path

import pytest

import snsqkd
from snsqkd import load_scenario
from snsqkd.files import limits
from snsqkd.scenarios.loading.files import gallery
from snsqkd.scenarios.loading.overrides import parse_assignments
from snsqkd.scenarios.settings import public_settings
from support import REFERENCES, reference, refusal

TEXT = "# für µ\n" + gallery()["long-haul"].read_text()


@pytest.mark.parametrize("name", gallery())
def test_a_shipped_scenario_survives_being_written_and_read(name):
    snsqkd.save_scenario(load_scenario(name), "copy.toml")
    assert load_scenario("copy.toml") == load_scenario(name)
    assert name not in REFERENCES or load_scenario(name) == reference(name)[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(encoding, line_end):
    Path("link.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_scenario("link.toml") == load_scenario("long-haul")


def test_settings_hold_the_declarations_and_not_the_flaws():
    declared = {"alice.least_extinction_db": 30, "alice.patterning_tolerance": 0.01, "bob.patterning_tolerance": [0, 0]}
    settings = public_settings(load_scenario("long-haul", declared | {"analysis.estimator": "joint"}))
    assert (settings.alice.leak_tolerance, settings.alice.patterning_tolerance) == (0.001, (0.01,))
    assert (settings.bob.leak_tolerance, settings.guard_windows) == (0, 2)
    assert public_settings(load_scenario("long-haul", declared)).guard_windows == 0
    flawed = {"both.extinction_db": 30, "both.patterning": [{"after": "mu_z", "amplitude": 0.01}]}
    assert public_settings(load_scenario("long-haul", flawed)) == public_settings(load_scenario("long-haul"))


MISTAKES = [
    ({"alice.mu1": 0.1}, "unknown key alice.mu1. Did you mean mu_1?"),
    ({"charlie.windows": 5}, "It belongs at the top"),
    ({"charlie.efficiency": 60}, "For 60%, write 0.6."),
    ({"bob.tolerance": 5}, "For 5%, write 0.05."),
    ({"analysis.slice_half_width_rad": 10}, "For 10 degrees, write 0.1745."),
    ({"alice.mu_z": float("nan")}, "alice.mu_z is nan, but it must be a finite number."),
    ({"bob.length_km": -3}, "bob.length_km is -3, but it must be at least 0."),
    ({"bob.mu_1": 0.6}, "bob.mu_1 is 0.6, but the weak decoy must be weaker than bob.mu_2"),
    ({"alice.p_1": 0.99}, "alice.p_1 + alice.p_2 is 1.014"),
    ({"alice.drift.0.amplitude": 5}, "takes alice.mu_1 below zero"),
    ({"bob.drift.0.pattern": "sin"}, "Did you mean sine?"),
    ({"seed": "7"}, "seed is '7', but it must be a number"),
    ({"alice.p_z": True}, "alice.p_z is True"),
    ({"alice.p_send": None}, "alice.p_send is missing"),
]
OTHERS = [
    ({"alice.least_extinction_db": -35}, "For a vacuum 35 dB below the signal, write 35."),
    ({"alice.patterning_tolerance": [0.01, 2]}, "For 2%, write 0.02."),
    ({"alice.patterning_tolerance": []}, "leave the key out"),
    ({"alice.patterning_tolerance": [[0.01]]}, "must be a number"),
    ({"windows": 1.5}, "whole number"),
    ({"windows": 1e19}, "1e+18"),
    ({"alice.mu_2": 11}, "at most 10"),
    ({"alice.drift": [{"pattern": "constant", "amplitude": 80}]}, "the limit is 30"),
    ({"alice.drift": [{"pattern": "constant", "amplitude": 0}] * 300}, "the limit is 256"),
    ({"alice.drift": [{"pattern": "steps", "values": [0.0] * (limits.MAX_SAMPLES + 1)}]}, "1,000,000"),
    ({"alice.drift": [{"pattern": "ramp", "amplitude": 0.1, "period": 5}]}, "unknown key alice.drift.0.period"),
    ({"alice.drift.0.arms": ["bob"]}, "unknown key alice.drift.0.arms"),
    ({"alice.drift.0.sources": ["mu_3"]}, "'mu_1', 'mu_2' or 'mu_z'"),
    ({"alice.drift": {"pattern": "ramp", "amplitude": 0.1}}, "[[double brackets]]"),
    ({"alice.patterning": {"after": "mu_z", "amplitude": 0.1}}, "[[double brackets]]"),
    ({"alice.drift": [{"pattern": "spikes", "amplitude": 1, "count": 3, "every": 1e13}]}, "last spike"),
    ({"alice.drift": [{"pattern": "steps", "values": [0, 0.1], "at": [5, 2]}]}, "does not rise"),
    ({"eve.gain": [{"pattern": "constant", "amplitude": 1e6}]}, "cannot exceed 1"),
    ({"eve.gain": [{"pattern": "ramp", "amplitude": 2}]}, "transmittance below zero"),
    ({"eve.photon_pass": [1, 2]}, "eve.photon_pass is 2"),
    ({"phase_levels": 15}, "must be even"),
    ({"phase_levels": 4, "analysis.slice_half_width_rad": 1.57079632}, "both slices"),
    ({"alice.drfit": None}, "Did you mean drift?"),
    ({"intensities": 3}, "they are one source"),
    ({"protocol": "bb84"}, "Bob never sends"),
    ({"alice.drift.4.amplitude": 1}, "that list has 1 entries"),
]


@pytest.mark.parametrize(("changes", "words"), MISTAKES + OTHERS, ids=[words for _, words in MISTAKES + OTHERS])
def test_a_mistake_is_named(changes, words):
    assert words in refusal(load_scenario, "long-haul", changes)


def test_all_mistakes_are_listed_at_once():
    message = refusal(load_scenario, "long-haul", {key: v for changes, _ in MISTAKES for key, v in changes.items()})
    assert [words for _, words in MISTAKES if words not in message] == []


@pytest.mark.parametrize(
    ("line", "hint"),
    [("seed = 5%", "0.05 for 5%"), ("seed = 0,5", "decimal point"), ("name = \u201cx\u201d", "straight quotes")],
)
def test_a_syntax_error_shows_its_line(line, hint):
    Path("link.toml").write_text(line, encoding="utf-8")
    message = refusal(load_scenario, "link.toml")
    assert "line 1" in message and hint in message


def test_a_file_past_the_size_limit_is_refused_unread():
    with Path("huge.toml").open("wb") as file:
        file.truncate(100 * limits.MAX_TEXT_BYTES)
    assert "the limit is" in refusal(load_scenario, "huge.toml")


def test_patterns_that_never_peak_together_are_legal():
    gain = [{"pattern": "square", "amplitude": a, "period": 10} for a in (0.8, -0.7)]
    assert len(load_scenario("long-haul", {"eve.gain": gain}).eve.gain) == 2


def test_set_reaches_any_key():
    texts = ["alice.tolerance.mu_z=.02", "distance_km=300", "bob.drift.0=none", "name=7", "eve.photon_pass=[1,0]"]
    link = load_scenario("unequal-arms", parse_assignments(texts))
    assert (link.alice.length_km, link.bob.length_km, link.bob.drift, link.name) == (180, 120, (), "7")
    assert (link.alice.tolerance.mu_z, link.alice.tolerance.mu_2, link.eve.photon_pass) == (0.02, 0.06, (1, 0))


@pytest.mark.parametrize(
    ("encoding", "line"),
    [
        ("shift_jis", 'name = "東京の実験表"'),
        ("big5", 'name = "功率"'),
        ("iso2022_jp", 'name = "実験"'),
        ("shift_jis", 'eve.gain = [{ pattern = "trace", file = "出力.csv" }]'),
    ],
)
def test_a_scenario_that_its_encoding_garbles_is_told_to_use_utf_8(encoding, line):
    Path("出力.csv").write_text("1.01\n0.99\n")
    Path("link.toml").write_bytes(f"{line}\nwindows = 1000\n".encode(encoding))
    message = refusal(snsqkd.load_scenario, "link.toml")
    assert "Save it as UTF-8" in message and "straight quotes" not in message


@pytest.mark.parametrize(
    ("text", "hint"), [("name = \u201clink\u201d", "straight quotes"), ("# µ\nwindows = 5%", "0.05 for 5%")]
)
def test_a_typing_error_in_a_legacy_encoding_keeps_its_own_hint(text, hint):
    Path("link.toml").write_bytes(text.encode("cp1252"))
    assert hint in refusal(snsqkd.load_scenario, "link.toml")
