"""Seeded properties of any legal scenario, and a brief fuzzing of the readers."""

import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snsqkd
from snsqkd.runs.records import flattened
from snsqkd.scenarios.loading.files import gallery
from support import reference

chance = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1), st.floats(0.2, 0.9))
amplitude = st.floats(-0.3, 0.3)
patterns = st.one_of(
    st.fixed_dictionaries({"pattern": st.sampled_from(["constant", "ramp", "walk"]), "amplitude": amplitude}),
    st.fixed_dictionaries(
        {
            "pattern": st.sampled_from(["sine", "square", "sawtooth"]),
            "amplitude": amplitude,
            "period": st.integers(1, 12),
        }
    ),
)


@st.composite
def sides(draw):
    mu_2, p_1 = draw(st.floats(0.01, 2)), draw(chance)
    return {
        "length_km": draw(st.floats(0, 60)),
        "mu_1": mu_2 * draw(st.floats(0, 0.99)),
        "mu_2": mu_2,
        "mu_z": draw(st.floats(0, 2)),
        "p_z": draw(chance),
        "p_1": p_1,
        "p_2": (1 - p_1) * draw(chance),
        "p_send": draw(chance),
        "tolerance": draw(st.floats(0, 0.5)),
        "drift": draw(st.lists(patterns, max_size=2)),
    }


scenarios = st.fixed_dictionaries(
    {
        "name": st.text(max_size=8),
        "windows": st.integers(1, 3000),
        "seed": st.integers(0, 2**63 - 1),
        "alice": sides(),
        "bob": sides(),
        "charlie": st.fixed_dictionaries(
            {"efficiency": chance, "dark_count": st.floats(0, 0.5), "misalignment": chance}
        ),
        "analysis": st.fixed_dictionaries(
            {"slice_half_width_rad": st.floats(1e-3, 1.57), "failure_probability": st.floats(1e-30, 0.9)},
            optional=dict.fromkeys(("two_way", "post_deletion", "vacuum_after_correction"), st.booleans()),
        ),
        "eve": st.fixed_dictionaries({"photon_pass": st.lists(chance, min_size=1, max_size=4)}),
    },
    optional={"phase_levels": st.sampled_from([2, 6, 16])},
).map(snsqkd.load_scenario)


@settings(max_examples=80)
@given(scenarios, st.sampled_from(["events", "windows", "tally", "rate"]), st.integers(0, 14))
def test_counts_add_up_and_rates_are_finite(link, engine, decades):
    if engine in ("tally", "rate"):
        link = snsqkd.load_scenario(link, {"windows": link.windows * 10**decades})
    result = snsqkd.rate(link) if engine == "rate" else snsqkd.run(link, engine=engine, threads=1)
    counts, truth, slack = result.counts, result.truth, 1 + 1e-9
    json.dumps(result.to_dict(), allow_nan=False)
    assert all(0 <= rate < 1 for rate in vars(result.key_rate).values())
    assert min(flattened(counts.summed()).values()) >= 0
    assert sum(counts.sent.values()) + counts.raw_bits <= link.windows * slack
    assert max(truth.untagged_bits, truth.single_photon_bits) + counts.raw_errors <= counts.raw_bits * slack
    assert truth.aopp_untagged_bits + counts.aopp_errors <= counts.aopp_bits * slack
    assert snsqkd.analyze(counts, scenario=link).key_rate == result.key_rate  # which also checks every count


@settings(max_examples=50)
@given(scenarios)
def test_a_scenario_survives_being_written_and_read(link):
    snsqkd.save_scenario(link, "link.toml", force=True)
    assert snsqkd.load_scenario("link.toml") == link


@settings(max_examples=40)
@given(st.sampled_from(["unequal-arms", "gated-attack", "long-haul"]), st.floats(0, 0.2), st.floats(1e-6, 0.2))
def test_a_larger_tolerance_never_gives_more_key(name, delta, more):
    link, expected = reference(name)
    low, high = (
        snsqkd.analyze(expected["counts"], scenario=link, changes={"tolerance": d}) for d in (delta, delta + more)
    )
    assert all(getattr(high.key_rate, method) <= rate for method, rate in vars(low.key_rate).items())


LINK, EXPECTED = reference("long-haul")
SAMPLES = {
    "link.toml": (gallery()["warm-up"].read_text(), snsqkd.load_scenario),
    "counts.json": (json.dumps(EXPECTED["counts"]), lambda path: snsqkd.analyze(path, scenario=LINK)),
    "counts.csv": (
        "".join(f"{name},{value:.0f}\n" for name, value in flattened(EXPECTED["counts"]).items()),
        lambda path: snsqkd.analyze(path, scenario=LINK),
    ),
    "power.csv": (
        "Log\ntime,power\n12:00:01,1.01\n12:00:02,0.99\n12:00:04,1.0\n",
        lambda path: snsqkd.load_scenario(LINK, {"alice.drift": [{"pattern": "trace", "file": path}]}),
    ),
}
pieces = st.sampled_from([*"\n,;\t \"'.-[]{}=#\0", "1e999", "nan", "true", "9" * 30, ""]).map(str.encode) | st.binary(
    max_size=3
)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=200)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), pieces), min_size=1, max_size=4))
def test_a_mangled_file_is_read_or_refused(name, edits):
    content, read = bytearray(SAMPLES[name][0].encode()), SAMPLES[name][1]
    for place, length, new in edits:
        content[int(place * len(content)) : int(place * len(content)) + length] = new
    Path(name).write_bytes(content)
    with suppress(snsqkd.InputError):
        assert json.dumps(read(name).to_dict(), allow_nan=False)


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["pattern", "mu_1", "file"]), inner),
    max_leaves=3,
)
KEYS = sorted(
    {
        ".".join(key.split(".")[:depth])
        for key in flattened(snsqkd.load_scenario("warm-up").to_dict())
        for depth in range(1, 5)
    }
)


@settings(max_examples=250)
@given(st.sampled_from(KEYS), values)
def test_any_value_at_any_key_is_taken_or_refused(key, value):
    with suppress(snsqkd.InputError):
        link = snsqkd.load_scenario("warm-up", {key: value})
        assert snsqkd.load_scenario(link.to_dict()) == link
