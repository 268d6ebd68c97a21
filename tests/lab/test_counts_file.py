import json
import re
from pathlib import Path

import pytest
import tomli_w

import snsqkd
from snsqkd.runs.records import flattened
from support import bench, cli, reference, refusal

FAULTS = Path(__file__).parents[1] / "faults" / "counts"
LINK, EXPECTED = reference("long-haul")
FLAT = {name: round(value) for name, value in flattened(EXPECTED["counts"]).items()}
NESTED = {name: value for name, value in FLAT.items() if "." not in name} | {
    group: {name.split(".")[1]: value for name, value in FLAT.items() if name.startswith(group)}
    for group in ("sent", "heralded")
}


def lines(form="{name},{value}", number=str, name=str):
    return "".join(
        form.format(name=name(key), value=number(value), k=k) + "\n" for k, (key, value) in enumerate(FLAT.items())
    )


def read(text, suffix=".csv", encoding="utf-8"):
    Path(f"counts{suffix}").write_bytes(text.encode(encoding))
    return snsqkd.analyze(f"counts{suffix}", scenario=LINK)


TABLES = {
    "plain": lines(),
    "heading": "name,value\n" + lines(),
    "title and blank rows": "Run 7, 2024\n\nName,Value\n,\n" + lines("{name},{value}\n"),
    "semicolons and decimal commas": lines("{name};{value},0"),
    "tabs": lines("{name}\t{value}"),
    "spaces": lines("{name}   {value}"),
    "declared separator": "sep=;\n" + lines("{name};{value}"),
    "exponents": lines(number=lambda v: f"{v:.13E}"),
    "exponents with commas": lines("{name};{value}", lambda v: f"{v:.13E}".replace(".", ",")),
    "times ten": lines(number=lambda v: f"{v:.13e}".replace("e+", "\xd710^")),
    "times ten with spaces": lines("{name} {value}", lambda v: f"{v:.13e}".replace("e+", " x 10^")),
    "LaTeX": lines(number=lambda v: f"{v:.13e}}}".replace("e+", "\\times10^{")),
    "NumPy scalars": lines(number=lambda v: f"np.float64({v}.0)"),
    "quoted thousands": lines('{name},"{value}"', lambda v: f"{v:,}"),
    "German thousands": lines("{name};{value}", lambda v: f"{v:,}".replace(",", ".")),
    "French thousands": lines("{name};{value}", lambda v: f"{v:,}".replace(",", "\u202f")),
    "Swiss thousands": lines("{name};{value}", lambda v: f"{v:,}".replace(",", "'")),
    "extra columns": "row,name,error,value,remark\n" + lines("{k},{name},17,{value},fine"),
    "case and spacing": lines(" {name} , {value} ", name=lambda n: n.replace("_", " ").replace(".", " ").title()),
    "across": ",".join(FLAT) + "\n" + ",".join(map(str, FLAT.values())),
    "old Mac line ends": lines().replace("\n", "\r"),
    "Windows line ends": lines().replace("\n", "\r\n"),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_in_any_ordinary_form(form):
    assert flattened(read(TABLES[form]).to_dict()["counts"]) == FLAT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"])
@pytest.mark.parametrize(
    ("suffix", "text"),
    [(".csv", "Zählung µ\n" + lines()), (".json", json.dumps(NESTED)), (".toml", "# µ\n" + tomli_w.dumps(NESTED))],
    ids=["csv", "json", "toml"],
)
def test_any_format_in_any_encoding(suffix, text, encoding):
    assert flattened(read(text, suffix, encoding).to_dict()["counts"]) == FLAT


def test_numpy_scalars_in_toml():
    assert flattened(read(lines("{name} = np.int64({value})"), ".toml").to_dict()["counts"]) == FLAT


def test_a_saved_result_stands_for_its_counts():
    result = snsqkd.rate(LINK)
    assert read(json.dumps(result.to_dict()), ".json").bounds == result.bounds


def test_sent_defaults_to_n_times_the_probability():
    result = snsqkd.analyze({k: v for k, v in NESTED.items() if k != "sent"}, scenario=LINK)
    assert result.counts.sent == pytest.approx(EXPECTED["counts"]["sent"])


def test_without_aopp_fields_only_the_original_rate_is_given():
    link, expected = reference("unequal-arms")
    result = snsqkd.analyze(
        {k: v for k, v in expected["counts"].items() if "aopp" not in k and "odd" not in k}, scenario=link
    )
    assert result.key_rate.original == pytest.approx(expected["key_rate"]["original"])
    assert result.key_rate.aopp == 0 and result.bounds.aopp_untagged_bits is None


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("x_errors,2431", 'x_errors,"2,431"', ["x_errors is 2,431", "ambiguous", "thousands", "2431"]),
        ("x_errors,2431", "x_errors,2.431", ["ambiguous"]),
        ("x_errors,2431", "x_errors,2,431", ["line 13", "2,431 is ambiguous"]),
        ("x_errors,2431", "x_errors,NaN", ["x_errors is 'NaN'"]),
        ("x_errors,2431", "x_errors,0.0627", ["a count and not a rate"]),
        ("x_errors,2431", "x_errors,-5", ["x_errors is -5"]),
        ("x_errors,2431", "x_erors,2431", ["unknown count x_erors", "Did you mean x_errors?"]),
        ("x_errors,2431\n", "", ["x_errors is missing"]),
        ("x_errors,2431", "x_errors,2431\nx_errors,7", ["given twice"]),
        ("heralded.20,133714", "heralded.20,1e11", ["heralded.20 is 100000000000", "sent.20"]),
        ("odd_pairs,1499809\n", "", ["odd_pairs is missing", "all four"]),
        ("aopp_pairs,2394570", "aopp_pairs,4000000", ["aopp_pairs", "half of raw_bits"]),
    ],
)
def test_refusals_name_the_cause(old, new, words):
    assert old in lines()
    message = refusal(read, lines().replace(old, new))
    assert all(word in message for word in words), message


def lab_counts(name, **options):
    return flattened(snsqkd.analyze(FAULTS / name, scenario="long-haul", **options).to_dict()["counts"])


def test_powers_of_ten_and_a_column_for_each_length():
    right = lab_counts("right.csv")
    assert lab_counts("times-ten.csv") == right | {"sent.00": 452_700_000_000}
    assert lab_counts("two-lengths.csv", column="500 km") == right
    assert "['500 km', '450 km']" in refusal(snsqkd.fit, FAULTS / "two-lengths.csv", scenario=LINK)
    assert "no numbers headed '50'" in refusal(lambda: lab_counts("two-lengths.csv", column="50"))
    found = cli("analyze", str(FAULTS / "two-lengths.csv"), "--scenario", "long-haul", "--column", "450", "--json")
    assert json.loads(found.stdout)["counts"]["raw_bits"] == 3 * right["raw_bits"]


def test_a_row_for_each_run():
    text = "run," + ",".join(FLAT) + "\n" + "".join(f"{run},{','.join(map(str, FLAT.values()))}\n" for run in "AB")
    Path("runs.csv").write_text(text.replace(",2431,", ",2500,", 1))
    assert [snsqkd.analyze("runs.csv", scenario=LINK, column=run).counts.x_errors for run in "AB"] == [2500, 2431]
    series = snsqkd.analyze("runs.csv", scenario=LINK)
    assert series.to_frame()[["run", "counts.x_errors"]].values.tolist() == [["A", 2500], ["B", 2431]]
    series.save("series.json")
    assert snsqkd.load_result("series.json") == series


def test_a_run_has_its_own_duration():
    rows = [
        f"{run},{seconds},{','.join(str(n * seconds) for n in FLAT.values())}"
        for run, seconds in (("Mon", 1), ("Tue", 2), ("Total", 3))
    ]
    Path("week.csv").write_text("\n".join(["run,Duration (s)," + ",".join(FLAT), *rows, ""]))
    clock = {"clock_hz": LINK.windows}
    tuesday = snsqkd.analyze("week.csv", scenario=LINK, changes=clock, column="Tue")
    assert tuesday.scenario.windows == 2 * LINK.windows and not tuesday.doubts
    assert tuesday.key_bits_per_second.aopp == pytest.approx(tuesday.key_bits.aopp / 2)
    done = cli("analyze", "week.csv", "--scenario", "long-haul", "--set", f"clock_hz={LINK.windows}")
    assert re.search(rf"Mon .*\nTue .* {tuesday.key_bits.aopp_scan:,.0f} ", done.stdout) and "Total" not in done.stdout
    assert "duration_s needs clock_hz" in refusal(snsqkd.analyze, "week.csv", scenario=LINK, changes={"clock_hz": None})
    Path("week.csv").write_text(Path("week.csv").read_text().replace("(s)", "(min)"))
    assert "Duration (min)" in refusal(snsqkd.analyze, "week.csv", scenario=LINK, changes=clock)


PAPERS = {
    "as it is": lambda text: text,
    "other spellings": lambda text: (
        text.replace("Detected-", "Det. ").replace("-Ds-Ch", " in slice, D").replace(", D", " D").upper()
    ),
    "a share": lambda text: text.replace("1.4566%", "1.4566e-2"),
    "per cent in the name": lambda text: text.replace("AOPP,1.4566%", "AOPP (%),1.4566"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "other rows": lambda text: text.replace("value\n", "value\nKey rate,2.5e-9\n") + "Loss,80 dB\nDetected-XX11,7\n",
}


@pytest.mark.parametrize("form", PAPERS)
def test_a_papers_rows_are_added_up_into_classes(form, caplog):
    caplog.set_level("INFO")
    Path("paper.csv").write_text(PAPERS[form]((FAULTS / "paper-rows.csv").read_text()))
    right, found = lab_counts("right.csv"), lab_counts(Path("paper.csv").resolve())
    assert found == right | {"odd_pairs": pytest.approx(right["odd_pairs"], abs=1)}
    assert "heralded.10 = 353,002: Detected-XX10 + Detected-XZ10" in caplog.text
    assert "its expected value" in caplog.text and "windows and p_z give" not in caplog.text


def test_a_papers_column_for_each_length():
    rows = [line.split(",") for line in (FAULTS / "paper-rows.csv").read_text().splitlines()[1:]]
    settings = "Table 3\nFibre length\t450 km\t500 km\n" + "".join(f"Setting {k}\t1\t2\n" for k in "ABCDEF")
    Path("paper.tsv").write_text(settings + "".join(f"{name}\t0\t{value}\n" for name, value in rows))
    assert lab_counts(Path("paper.tsv").resolve(), column="500km") == lab_counts("paper-rows.csv")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Detected-ZX00", "Detected-ZY00", "Detected-ZX00 is missing, and heralded.00 needs it"),
        ("Correct-XX11-Ds-Ch2,18159\n", "", "Correct-XX11-Ds-Ch2 is missing"),
        ("1.4566%", "1.4566", "For 1.4566%, write 0.014566"),
        ("Pairs in AOPP,2394570", "", "aopp_pairs is missing"),
    ],
)
def test_a_papers_table_with_a_mistake(old, new, words):
    assert words in refusal(read, (FAULTS / "paper-rows.csv").read_text().replace(old, new))


@pytest.mark.parametrize(
    "link",
    [
        lambda: bench(windows=1e5, analysis__vacuum_after_correction=True),
        lambda: snsqkd.load_scenario("three-intensities", {"windows": 1e7, "analysis.decoys_after_correction": True}),
    ],
)
def test_an_exported_papers_table_gives_the_runs_counts(link):
    result = snsqkd.run(link(), output="run.h5")
    snsqkd.export("run.h5", output="lab", tables="paper_counts")
    assert snsqkd.analyze("lab/paper_counts.csv", scenario="lab/scenario.toml").counts == result.counts
