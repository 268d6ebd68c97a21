"""A table of counts as papers print it, with a row for each pair of bases and sources.

In Detected-XZ10, Alice chose the decoy basis X and Bob the signal basis Z. The digits are her source and his: 0 vacuum,
1 weak decoy, 2 strong decoy and 3 signal. Ds marks the two weak decoys whose phases lie within the slice.
"""

from itertools import product

from snsqkd.analysis.counts import Counts
from snsqkd.events.tallies import Sifted
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, STRONG, VACUUM, WEAK

QBER = "QBER after AOPP"
_CHOICES = {VACUUM: "X0", WEAK: "X1", STRONG: "X2", NOT_SENDING: "Z0", SENDING: "Z3"}
AOPP_ROWS = {
    "aopp_pairs": "Pairs in AOPP",
    "odd_pairs": "Odd pairs in random grouping",
    "aopp_bits": "Survived bits after AOPP",
    "aopp_errors": "Errors after AOPP",
}


def paper_table(sifted: Sifted, counts: Counts) -> dict[str, float]:
    """A run's counts by the names of a paper's rows."""
    rows: dict[str, float] = {"Sent-ZZ": int(sifted.sent[NOT_SENDING:, NOT_SENDING:].sum())}
    for kind, table in (("Sent", sifted.sent), ("Detected", sifted.heralded)):
        for (a, alice), (b, bob) in product(_CHOICES.items(), repeat=2):
            rows[f"{kind}-{alice[0]}{bob[0]}{alice[1]}{bob[1]}"] = int(table[a, b])
    rows["Sent-XX11-Ds"], rows["Detected-XX11-Ds"] = int(counts.sent["X"]), int(counts.heralded["X"])
    rows["Correct-XX11-Ds"] = int(counts.heralded["X"] - counts.x_errors)
    rows["Detected-ZZError"] = int(counts.raw_errors)
    rows["Detected-ZZCorrect"] = int(counts.raw_bits - counts.raw_errors)
    rows |= {row: int(getattr(counts, name)) for name, row in AOPP_ROWS.items()}
    bits, errors = (rows[AOPP_ROWS[name]] for name in ("aopp_bits", "aopp_errors"))
    return rows | ({QBER: errors / bits} if bits else {})
