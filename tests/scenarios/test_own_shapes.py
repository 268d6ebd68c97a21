"""Tables that repeat, Python functions as values, and noise with a power-law spectrum."""

import math

import numpy as np
import pytest

import snsqkd
from plain.link import pattern_value
from support import agree, bench, refusal


def drift_of(pattern, i, windows=10**13):
    return bench(windows=windows, alice__drift=[pattern]).drift(i)["alice.mu_z"]


@pytest.mark.parametrize("kind", ["trace", "steps"])
def test_a_period_repeats_what_a_run_of_that_length_has(kind):
    table, i = {"pattern": kind, "values": [0, 0.02, -0.01]}, np.arange(1000)
    once = drift_of(table, i, windows=1000)
    assert once[[0, -1]].tolist() == [0, -0.01]
    assert drift_of(table | {"period": 1000}, i + 7 * 10**12).tolist() == once.tolist()


@pytest.mark.parametrize("period", [{}, {"period": 77}])
@pytest.mark.parametrize(
    "table",
    [
        {"pattern": "noise", "exponent": 1.5, "steps": 100, "seed": 3},
        {"pattern": "trace", "values": [0.5, -1, 1], "times": [2, 3, 7]},
        {"pattern": "steps", "values": [0.5, -1, 1]},
    ],
)
def test_the_plain_reference_agrees(table, period):
    pattern, i = table | period | {"amplitude": 1}, np.arange(1234)
    assert drift_of(pattern, i, len(i)) == pytest.approx(pattern_value(pattern, i, len(i)), abs=1e-12)


def test_outliers_of_a_repeating_table_are_counted_exactly():
    steps = {"pattern": "steps", "values": [0, 0.2, 0], "at": [0, 10, 13], "period": 1000}
    assert snsqkd.rate(bench(windows=1e13 + 11, tolerance=0.1, bob__drift=[steps])).outliers.true == 3 * 10**10 + 1
    assert "every step must begin before" in refusal(bench, bob__drift=[steps | {"period": 13}])


@pytest.mark.parametrize("engine", ["events", "windows", "tally"])
def test_repeating_steps_act_as_the_square_wave_that_they_are(engine):
    square = {"pattern": "square", "amplitude": 0.9, "period": 10}
    steps = {"pattern": "steps", "values": [0.9, -0.9], "period": 10}
    expected, found = (bench(windows=2e6, both__drift=[p], eve={"gain": [square]}) for p in (square, steps))
    agree(snsqkd.run(found, engine=engine, seed=1).counts.raw_bits, snsqkd.rate(expected).counts.raw_bits)


@pytest.mark.parametrize("period", [8, 1000, 77.7, 10**9, None])
def test_a_function_is_sampled_over_its_period_or_the_run(period):
    trace = {"pattern": "trace", "values": lambda x: 0.02 * math.sin(2 * math.pi * x)}
    span = period or 10**13
    i = np.floor(np.linspace(0, min(3 * span, 10**13 - 1), 999))
    error = 1e-5 if period == 77.7 else 2e-8  # less than a window's length of each cycle is joined by a line
    assert drift_of(trace | {"period": period}, i) == pytest.approx(0.02 * np.sin(2 * np.pi * i / span), abs=error)


def test_a_scenario_keeps_only_the_samples(tmp_path):
    link = bench(alice__drift=[{"pattern": "steps", "values": lambda x: x / 10, "samples": 4}])
    assert link.alice.drift[0].values == (0, 0.025, 0.05, 0.075)
    snsqkd.save_scenario(link, tmp_path / "link.toml")
    assert snsqkd.load_scenario(tmp_path / "link.toml") == link


def test_a_function_gets_more_samples_or_a_warning(caplog):
    def samples(cycles):
        wave = {"pattern": "trace", "values": lambda x: 0.02 * math.sin(2 * math.pi * cycles * x)}
        return len(bench(alice__drift=[wave]).alice.drift[0].values)

    assert samples(1) < samples(300) and not caplog.text
    samples(10**6)
    assert "give one cycle and a period" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"values": lambda x: 1 / x}, "fails at 0: ZeroDivisionError"),
        ({"values": lambda x: math.nan}, "must be a finite number"),
        ({"values": lambda x: [x]}, "must be a number"),
        ({"values": math.sin, "times": [0, 1]}, "Leave times out"),
        ({"values": math.sin, "samples": 0}, "samples that is 0"),
        ({"values": "lambda x: x"}, "flat list of numbers"),
    ],
)
def test_a_bad_function_is_refused(keys, words):
    message = refusal(bench, alice__drift=[{"pattern": "trace"} | keys])
    assert words in message and "alice.drift.0" in message


@pytest.mark.parametrize("exponent", [0, 1, 2, 3])
def test_noise_has_its_spectrum_and_its_amplitude(exponent):
    values = drift_of({"pattern": "noise", "amplitude": 0.02, "exponent": exponent}, np.arange(2**14), 2**14)
    assert values.max() == np.abs(values).max() == 0.02 and abs(values.mean()) < 1e-15
    power = np.abs(np.fft.rfft(values)[1:-1]) ** 2
    log_f = np.log(np.arange(1, len(power) + 1))
    spread = math.pi / math.sqrt(6 * len(power)) / log_f.std()  # the log of an exponential has the variance pi^2 / 6
    agree(4 - np.polyfit(log_f, np.log(power), 1)[0], 4 + exponent, spread)


def test_stored_noise_never_changes():
    """Worked out as a sum of cosines from the seed's Gaussian numbers, and written down once."""
    noise = {"pattern": "noise", "amplitude": 0.5, "seed": 7}
    assert drift_of(noise, [0, 10**12, 7 * 10**12]) == pytest.approx(
        [0.0424149881876, 0.1027683129086, 0.0673897393538], abs=1e-12
    )


def test_noise_follows_the_runs_seed_or_warns_when_shared(caplog):
    noise = {"pattern": "noise", "amplitude": 0.02}
    first, second = (bench(seed=seed, both__drift=[noise | {"seed": "run"}]).drift([5]) for seed in (1, 2))
    assert len({float(own[key][0]) for own in (first, second) for key in ("alice.mu_z", "bob.mu_z")}) == 4
    assert not caplog.text
    bench(both__drift=[noise])
    assert "the same random noise" in caplog.text
