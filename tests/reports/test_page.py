import base64
import csv
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest

import snsqkd
from snsqkd.cli import report
from snsqkd.events.reader import EventReader
from support import ROOT, bench, cli, refusal


def tags(page):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


def page_of(source):
    return report(source, output="page.html", force=True).read_text(encoding="utf-8")


def test_a_runs_page_has_every_part_in_order_and_needs_no_network(bench_file):
    page = page_of(bench_file[0])
    parts = [
        "A bound FAILS",
        "Bounds against truth",
        "Secret bits against what Eve does not know",
        "The key against what Eve",
        "Alice&#39;s drift",
        "Click rate",
        "Error rates",
        "fringe",
        "Photon numbers",
    ]
    places = [page.index(part) for part in (*parts, "From windows to key bits", "<h2>Scenario", "<h2>Provenance")]
    assert places == sorted(places)
    links = [value for _, attributes in tags(page) for name, value in attributes.items() if name in ("src", "href")]
    assert len(links) == 9 and all(
        b"<svg" in base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")) for link in links
    )


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=1+1", "$\\nonsense$ [bold]\x1b[2J"])
def test_a_name_stays_text(name):
    link = bench(windows=1000, name=name)
    result = snsqkd.run(link, output="run.h5")
    for page in (page_of("run.h5"), result._repr_html_()):
        assert "script" not in [tag for tag, _ in tags(page)] and name.replace("<", "&lt;").replace(">", "&gt;") in page
    snsqkd.sweep(link, over="tolerance", values=[0], output="rates.csv")
    snsqkd.export("run.h5", output="data")
    cells = [
        cell for path in Path().rglob("*.csv") for row in csv.reader(path.read_text().splitlines()) for cell in row
    ]
    assert any(name in cell for cell in cells) and not any(re.match(r"[=+@]|-\D", cell) for cell in cells)
    shown = cli("analyze", "run.h5").stdout
    assert name.replace("\x1b", "\\x1b") in shown and "\x1b" not in shown


def test_saved_results_give_the_same_page_as_live_ones():
    results = [
        snsqkd.validate("saturating-attack", trials=3000, rare=True, curve=[1e-10]),
        snsqkd.sweep("long-haul", over="distance_km", values=[100, 400, 600]),
        snsqkd.rate("three-intensities"),
    ]
    for result in results:
        result.save("saved.json", force=True)
        assert page_of("saved.json") == page_of(result)
    Path("saved.json").write_text('{"kind": "sweep"}')
    assert "is not as it was saved: scenario" in refusal(page_of, "saved.json")


@pytest.mark.parametrize("changes", [{"windows": 1}, {"charlie__efficiency": 0, "charlie__dark_count": 0}])
def test_a_run_with_nothing_to_show(changes):
    assert "No bound can be checked" in page_of(snsqkd.simulate(bench(**changes), output="run.h5"))
    assert "Nothing was tested" in page_of(snsqkd.validate(bench(**changes), trials=1))


def test_the_page_leads_with_the_doubts_and_the_broken_assumptions():
    result = snsqkd.rate("look-ahead")
    header = page_of(result).partition("<header>")[2].partition("</header>")[0]
    assert result.doubts and all(f"Doubt ({name})" in header for name in result.doubts)
    assert "not met (alice.patterning)" in header


def test_the_page_says_how_a_monitors_log_was_read():
    Path("monitor.csv").write_text("power (mW)\n1.0\n1.01\n0.99\n1.0\n")
    result = snsqkd.rate("long-haul", changes={"alice.drift": [{"pattern": "trace", "file": "monitor.csv"}]})
    assert page_of(result).count("monitor.csv, lines 2 to 5: 4 readings") == 1


def test_a_sweeps_page_marks_its_failures_in_the_table_and_the_plots():
    page = page_of(snsqkd.sweep("gated-attack", over="tolerance", values=[0.04, 0.05], methods="aopp"))
    images = [base64.b64decode(image) for image in re.findall(r'base64,(.*?)"', page)]
    assert page.count("!</td>") == 1 and "! marks a point" in page
    assert len(images) == 2 and all(b"a bound or the key fails" in image for image in images)


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("format-1", "No bound can be checked."),
        ("first-sweep", "No claim could be checked at any point."),
        ("first-validation", "Nothing was tested"),  # its bounds said nothing, which that release called a pass
        ("first-stress", "Every claim withstood the search."),
    ],
)
def test_results_that_the_first_release_saved(name, verdict):
    page = page_of(ROOT / f"tests/fixtures/{name}.json")
    assert verdict in re.search(r'class="verdict">(.*?)<', page)[1] and "<img" in page


def test_an_event_file_is_read_once(small_file, monkeypatch):
    read, block = [], EventReader.block
    monkeypatch.setattr(EventReader, "block", lambda self, index: read.append(index) or block(self, index))
    assert snsqkd.report is report and "Click rate" in page_of(small_file)
    assert read == [0]
