"""Recompute the manual's figures and pictures: python docs/tools/figures.py [NAME ...]

Each function below yields the text that states its figures, as a format and its values. That text must stand once on
each of the function's pages, and its numbers are rewritten there. A whole table is found by its first line.
"""

import argparse
import re
import runpy
import string
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from matplotlib.figure import Figure

import snsqkd
from snsqkd.reports.plots.figures import save_overview

ROOT = Path(__file__).resolve().parents[2]
FINDINGS, PERFORMANCE, README = "docs/methods/findings.md", "docs/methods/performance.md", "README.md"
FIGURES = {}  # by name: the function, its pages, and whether it is quick
RARE = {"analysis.failure_probability": 1e-10}
UNIFIED = {"analysis.estimator": "unified"}


def states(*pages, quick=False):
    return lambda function: FIGURES.setdefault(function.__name__, (function, pages, quick))[0]


def printed(script, *arguments):
    command = [sys.executable, ROOT / script, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def tables(text):
    return re.findall(r"(?:^\|.*\n)+", text, re.M)


def saved_as(page, name):
    """The file that a page tells its reader to save."""
    return re.search(rf"file: {name} -->\n```\w+\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)[1]


@states("docs/guide/design-a-link.md", quick=True)
def designed_link():
    lab = tomllib.loads(saved_as("docs/guide/design-a-link.md", "lab.toml"))
    real = {"analysis.epsilon": 1e-10, "both.extinction_db": 40, "both.least_extinction_db": 40}
    real |= UNIFIED | {"both.patterning_tolerance": 0.005, "phase_levels": 16}
    yield "a key of {:.1f} bit/s", snsqkd.optimize(lab).key_bits_per_second.aopp_scan
    yield "key is now {:.0f} bit/s", snsqkd.optimize(lab, changes=real).key_bits_per_second.aopp_scan


@states(FINDINGS, README, quick=True)
def field_link():
    yield "an expected key of {:.0f} bit/s", snsqkd.rate("field-link").key_bits_per_second.aopp


@states("docs/methods/experiments.md", quick=True)
def experiments():
    def keys(names, changes):
        return [snsqkd.rate(name, changes=changes).key_bits_per_second.aopp_scan for name in names]

    li, zhou, counts = ["li-2025"], ["zhou-2023-404km", "zhou-2023-518km"], snsqkd.rate("li-2025").counts
    proven = UNIFIED | {"analysis.epsilon": 1e-10}
    typical = proven | {"tolerance": 0.025, "both.patterning_tolerance": 0.0051}
    yield "| 28.1% | {:.2%} |", counts.raw_errors / counts.raw_bits
    yield "| 54,404,847 | {:,.0f} |", counts.aopp_bits
    yield "| 44.1 | {:.1f} |", *keys(li, {})
    yield "| proven key | | {:.1f} |", *keys(li, proven)
    yield "| with typical flaws | | {:.1f} |", *keys(li, typical | {"both.least_extinction_db": 35})
    rows = {"ours": {}, "ours in ten hours": {"duration_s": 36000}, "proven key": proven, "with typical flaws": typical}
    for row, changes in rows.items():
        yield "| " + row + " | {:.1f} | {:.1f} |", *keys(zhou, changes)


@states(FINDINGS, quick=True)
def broken_by_flaws():
    for photons, gain in ((0, 0), (2, 17), (4, 450), (6, 9999)):
        link = {"distance_km": 400, "both.patterning_tolerance": 0.0401, "eve.next_pass": [0] * photons + [1]}
        link["eve.gain"] = [{"pattern": "constant", "amplitude": gain}]
        both = [snsqkd.rate("look-ahead", changes=link | estimator) for estimator in ({}, UNIFIED)]
        names = "untagged_bits", "aopp_untagged_bits"
        ratios = [getattr(own.bounds, name) / getattr(own.truth, name) for name in names for own in both]
        yield f"| {photons} |" + " {:.3f} |" * 4, *ratios
    leak = RARE | {"eve.photon_pass": [1, 0], "windows": 1e15, "both.extinction_db": 30}
    for text, changes in (
        ("is {:.3f} times the paper's bound, and its key claims {:.3f} times", {}),
        ("the unified bound has {:.3f} and {:.3f}", UNIFIED | {"both.least_extinction_db": 30}),
    ):
        own = snsqkd.rate("saturating-attack", changes=leak | changes)
        errors = own.truth.centre_phase_error_rate if changes else own.truth.phase_error_rate
        yield text, errors / own.bounds.phase_error_rate, own.secret.aopp / own.truth.aopp_secret_bits


@states(FINDINGS, README, quick=True)
def least_correlations():
    row = re.search(r"0, 0, 1\]` \| .* \| (.*)% \|", printed("examples/patterning.py"))
    yield "correlations of {}%", row[1]


@states(FINDINGS, README, quick=True)
def naive_key():
    own = snsqkd.rate("overclaimed-key")
    yield "claims {:.1%} more secret bits than exist", own.naive.secret.aopp_scan / own.truth.aopp_secret_bits - 1


@states(FINDINGS)
def failures():
    counted, sampled = (
        snsqkd.validate("saturating-attack", trials=10**6),
        snsqkd.validate("saturating-attack", rare=True),
    )
    rare = snsqkd.validate("saturating-attack", changes=RARE, rare=True)
    for title in ("untagged bits", "phase error rate", "secret bits"):
        for row in (title, f"AOPP {title}"):
            few, some, tiny = (own.failures[row.lower().replace(" ", "_")] for own in (counted, sampled, rare))
            figures = few.failed, some.probability, tiny.probability, tiny.budget
            yield "| " + row + " | {} | {:.1e} | {:.1e} | {:.1e} |", *figures


@states()
def failure_curve():
    found = snsqkd.validate("saturating-attack", rare=True, curve=[1e-2, 1e-4, 1e-7, 1e-10])
    figure = Figure((7, 5.5), dpi=130, layout="constrained")
    snsqkd.plots.failure_curve(found, ax=figure.subplots(), title=False)
    figure.savefig(ROOT / "docs/images/curve.png")
    yield from ()


@states(FINDINGS)
def worst_settings():
    first, second, _ = re.findall(r"probability (\S+)", printed("examples/worst_settings.py"))
    yield "a probability of {}, which is nearly a whole $\\xi$, and with {} in", first, second


@states(FINDINGS)
def gaussian_intervals():
    bound = runpy.run_path(str(ROOT / "tests/users_bounds.py"))["gaussian"]
    link = snsqkd.load_scenario("saturating-attack", RARE | {"windows": 5e9, "tolerance": 0.02})
    found = snsqkd.stress(link, bound=bound, objective="failure").bounds["phase_error_rate"]
    yield "fails with a probability of {:.1e}, against a budget of {:.0e}", found.probability, found.budget


@states(FINDINGS)
def adaptive_eve():
    _, blind, ahead = re.findall(r"'phase_error_rate': (\d+)", printed("examples/adaptive_eve.py", "50000"))
    yield "then fails {} times, and {} times", ahead, blind


@states(FINDINGS)
def tightness():
    yield from tables(printed("examples/limits.py"))


@states(FINDINGS)
def worst_drift():
    found = snsqkd.stress("gated-attack")
    yield "claim {:.3f} times the single-photon bits", found.naive.ratio
    yield "reaches {:.3f} of its truth", found.robust.ratio
    yield "to within {:.2%} of their truth", max(1 - found.endless[name].ratio for name in found.bounds)
    save_overview(found, [ROOT / "docs/images/stress.png"], force=True)


@states(FINDINGS)
def worst_keys():
    yield "really drift by {:.2%}", snsqkd.stress("overclaimed-key").undeclared_drift["aopp_secret_bits"].amplitude
    found = snsqkd.stress("look-ahead", patterning=True).patterning["aopp_secret_bits"]
    yield "with {:.3f} times the secret bits", found.ratio


@states(FINDINGS)
def flaw_costs():
    yield from tables(printed("examples/flaw_costs.py"))


@states("docs/methods/unified-bound.md")
def unified_gain():
    yield tables(printed("benchmarks/joint.py", "--trials", "1024"))[0]
    printed("examples/compare_estimators.py", ROOT / "docs/images/unified-bound.png")


@states("docs/methods/paper.md")
def paper():
    with tempfile.TemporaryDirectory() as folder:
        entries = snsqkd.paper(output=Path(folder, "paper")).entries
        (ROOT / "docs/images/paper-aopp.png").write_bytes(Path(folder, "paper/aopp.png").read_bytes())
    off = [max(abs(e.tied / e.printed - 1) for e in entries if (e.method == "original") == kind) for kind in (1, 0)]
    yield "agrees to {:.1%} and AOPP to {:.1%}", *off
    yield "gains up to {:.0%}", max(e.free / e.printed - 1 for e in entries)


@states("docs/guide/make-a-dataset.md")
def blind_exercise():
    yield from tables(printed("examples/blind_exercise.py"))


@states()
def wrong_bound():
    exec(saved_as("docs/guide/test-a-bound.md", "mine.py"), mine := {})
    links = ["endless", "wide-band", "wide-tolerance", "many-dark-counts", "few-key-bits"]
    figure = Figure((7.5, 3), dpi=130, layout="constrained")
    axes = figure.subplots()
    for name, label, style in (("decoy", "a bound that forgets dark counts", "C3X"), ("mended", "mended", "C0o")):
        ratios = snsqkd.audit(bound=mine[name], links=links).ratios
        axes.plot([ratios[link]["untagged_bits"] for link in links], links, style, markersize=9, label=label)
    axes.axvspan(1, 1.5, color="C3", alpha=0.08)
    axes.axvline(1, color="black", linewidth=0.8, zorder=0)
    axes.set(xlabel="claimed / true bits under the worst attack. Above 1, the bound is wrong")
    axes.set(ylabel="test link", xlim=(0.95, 1.5))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(ROOT / "docs/images/audit.png")
    yield from ()


@states(PERFORMANCE)
def speed():
    for script in ("links", "datasets"):
        yield tables(printed(f"benchmarks/{script}.py"))[0]


@states(README, quick=True)
def headline_speed():
    row = re.search(r"`field-link`, 350 km, 2e12 windows \|(.*)", (ROOT / PERFORMANCE).read_text(encoding="utf-8"))
    yield "over 350 km in {:.0f} seconds", float(row[1].split("|")[2])


def restated(text, statement):
    """A page's text, with the numbers of this statement."""
    if isinstance(statement, str):
        pattern, new = rf"(?m)^({re.escape(statement.splitlines()[0])}\n(?:\|.*\n)*)", [statement]
    else:
        parts = list(string.Formatter().parse(statement[0]))
        words = (r"\s+".join(map(re.escape, literal.split(" "))) for literal, *_ in parts)
        pattern = "".join(
            own + r"(\d[\d,.e+-]*(?<=\d)%?)" * (part[1] is not None) for own, part in zip(words, parts, strict=True)
        )
        numbers = (format(value, part[2]) for value, part in zip(statement[1:], parts, strict=False))
        new = [re.sub(r"e\+?(-?)0*", r"e\1", number) for number in numbers]
    found = list(re.finditer(pattern, text))
    if len(found) != 1:
        raise ValueError(f"{statement!r} stands {len(found)} times on its page, and must stand once.")
    for group in range(len(new), 0, -1):
        text = text[: found[0].start(group)] + new[group - 1] + text[found[0].end(group) :]
    return text


def outdated(name, rewrite=False):
    """The pages and statements of this function whose numbers are not today's."""
    function, pages, _ = FIGURES[name]
    stale = []
    for statement in function():
        for page in pages:
            text = (ROOT / page).read_text(encoding="utf-8")
            if (new := restated(text, statement)) != text:
                stale.append((page, statement))
                if rewrite:
                    (ROOT / page).write_text(new, encoding="utf-8")
    return stale


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(FIGURES)}. The default is all.")
    for name in parser.parse_args().names or FIGURES:
        print(name, *outdated(name, rewrite=True), sep="\n  rewritten: ", flush=True)
