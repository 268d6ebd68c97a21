"""Whatever is mistyped, no statement, certificate or key file vouches for more than the result does."""

import json
import math
import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import snsqkd
from snsqkd.analysis.joint import checker
from snsqkd.analysis.methods import METHODS
from snsqkd.reports.key_tables import run_with_keys_view
from snsqkd.reports.statement import security_statement
from snsqkd.runs.records import flattened
from snsqkd.scenarios.coverage import COVERAGE

SETTINGS = [f"{side}.{key}" for side in ("alice", "bob", "both") for key in ("mu_1", "mu_z", "p_z", "p_1", "p_send")]
SETTINGS += ["windows", "analysis.slice_half_width_rad"]
ADMISSIONS = [{"alice.extinction_db": 34}, {"bob.drift": [{"pattern": "constant", "amplitude": 0.1}]}, {"tolerance": 0}]
CERTIFIED = [name for name, coverage in COVERAGE.items() if coverage.certificate]
SIDE = {"p_z": 0.6, "p_send": 0.06, "mu_1": 0.1, "mu_z": 0.4, "p_1": 0.7, "p_2": 0.1, "drift": []}
SHORT = {"windows": 3e6, "distance_km": 10, "charlie.efficiency": 0.3, "charlie.misalignment": 0.005, "clock_hz": 1e9}
SHORT |= {"analysis.failure_probability": 1e-3} | {f"both.{key}": value for key, value in SIDE.items()}


def slip(draw):
    """A factor. Any digit may be the wrong one: from a change of 1e-5 to one of ten times."""
    return math.exp(draw.choice([-1, 1]) * 10 ** draw.uniform(-5, 0.37))


def mistyped(draw, link, counts):
    """Changes to the scenario, and the counts, with one or two slips among them. Any estimator and any method."""
    settings, counts = flattened(link.to_dict()), dict(counts)
    changes = {"analysis.estimator": str(draw.choice(CERTIFIED)), "analysis.method": str(draw.choice(list(METHODS)))}
    for _ in range(draw.randint(1, 3)):
        if draw.rand() < 0.3:
            changes |= ADMISSIONS[draw.randint(len(ADMISSIONS))]
        elif counts and draw.rand() < 0.6:
            counts[draw.choice(list(counts))] *= slip(draw)
        else:
            key = str(draw.choice(SETTINGS))
            value = settings[key.replace("both", "alice")] * slip(draw)
            changes[key] = round(value) if key == "windows" else value
    return changes, counts


def is_sound(result):
    """From the released fields, and not from the list of conditions that is under test."""
    return not (result.doubts or result.broken_assumptions or result.fails)


def certified(record):
    """(bits, epsilon) of the key that the checker vouches for, or None."""
    try:
        record.save_certificate("c.json", force=True)
        report = "\n".join(snsqkd.check_certificate("c.json"))
    except snsqkd.InputError:
        return None
    keys = [float(bits) for bits in re.findall(r"key_bits is at least (\S+)", report)]
    assert len(keys) <= 1
    return (keys[0], float(re.search(r"epsilon = (\S+)\.", report)[1])) if any(keys) else None


def stated(statement):
    found = re.match(r"A key of ([\d,]+) bits.* composably secure with ε = (\S+),", statement)
    return (int(found[1].replace(",", "")), float(found[2])) if found else None


def assert_due(vouched, result, bits):
    if vouched:
        epsilon = getattr(result.security.epsilon, result.scenario.analysis.method)
        assert is_sound(result) and vouched[0] <= bits and vouched[1] == pytest.approx(epsilon, rel=0.005)


def as_released(document):
    """A certificate that knows of no doubt, as one of format 2 does not."""
    return {name: part for name, part in document.items() if name not in ("conditions", "doubts")} | {"format": 2}


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 160), marks=pytest.mark.slow)])
def test_a_labs_counts(seeds):
    links = [snsqkd.load_scenario(name) for name in ("long-haul", "unequal-arms", "field-link")]
    true, seen = [flattened(snsqkd.rate(link).to_dict()["counts"]) for link in links], Counter()
    for seed in seeds:
        draw, link = np.random.RandomState(seed), links[seed % 3]
        changes, counts = mistyped(draw, link, true[seed % 3])
        if changes["analysis.method"] == "original" and draw.rand() < 0.5:
            counts = {name: count for name, count in counts.items() if not name.startswith(("aopp", "odd"))}
        try:
            result = snsqkd.analyze(counts, scenario=link, changes=changes)
        except snsqkd.InputError:
            continue
        Path("c.json").unlink(missing_ok=True)
        bits = getattr(result.key_bits, changes["analysis.method"])
        statement, certificate = stated(security_statement(result)), certified(result)
        for vouched in (statement, certificate):
            assert_due(vouched, result, bits)
            assert not (vouched and changes["analysis.method"] == "original" and "aopp_pairs" in counts)
        assert bool(statement) == bool(certificate) == (is_sound(result) and bits >= 1)
        seen.update(certified=bool(certificate), withheld=bits >= 1 and not statement)
        if Path("c.json").exists():
            try:
                report = checker.verify(as_released(json.loads(Path("c.json").read_text())))
            except checker.Rejected:
                continue
            assert all(float(line.split()[-1]) <= bits for line in report if "key_bits is" in line)
    assert min(seen["certified"], seen["withheld"]) >= len(seeds) / 20


@pytest.mark.parametrize("seeds", [range(24), pytest.param(range(24, 60), marks=pytest.mark.slow)])
def test_keys_from_a_labs_logs(seeds):
    link, seen = snsqkd.load_scenario("three-intensities", SHORT), Counter()
    snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="lab", blind=True, format="npz")
    for seed in seeds:
        changes, _ = mistyped(np.random.RandomState(seed), link, {})
        shutil.rmtree("keys", ignore_errors=True)
        try:
            made = snsqkd.distill("lab", output="keys", changes=changes, threads=1)
        except snsqkd.InputError:
            assert not Path("keys").exists()
            continue
        result, method, key = made.result, changes["analysis.method"], Path("keys/alice.key")
        assert method != "original" and key.exists() == bool(made.key_bits) and bool(made.warnings) != is_sound(result)
        if key.exists():
            assert key.stat().st_size == math.ceil(made.key_bits / 8)
            assert made.key_bits <= getattr(result.secret, method) - made.leaked_bits - 2 * 166
            assert not any(name.startswith("impossible") for name in result.doubts)
        for vouched in (stated(run_with_keys_view(made).statement), certified(made)):
            assert_due(vouched, result, made.key_bits)
            seen.update(vouched=bool(vouched), withheld=key.exists() and not vouched)
    assert seen["vouched"] and seen["withheld"]
