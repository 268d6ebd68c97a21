"""An Eve who stops while she is ahead, against the paper's bounds.

A gambler who quits after a lucky streak turns a small lead into a common event. This Eve does so with single photons.
She compares the clicks that they have caused with their expected number, and once she is one standard deviation
ahead, she blocks all light for the rest of the run. Until then she is the Eve of `saturating-attack`.

Run this file for the comparison in docs/findings.md, or name its function from the command line:

    snsqkd validate saturating-attack --eve examples/adaptive_eve.py:stop_when_ahead --rounds 20 --trials 2000
"""

import sys

import numpy as np

import snsqkd

LINK, ROUNDS = "saturating-attack", 20
SINGLES_PER_ROUND = sum(clicks[1] for clicks in snsqkd.rate(LINK).heralded_by_photons.values()) / ROUNDS


def stop_when_ahead(round_index, seen):
    """seen[round, detector, photons, trial] has the clicks of all earlier rounds."""
    singles = seen[:, :, 1].sum(axis=1).cumsum(axis=0)  # by round and trial
    expected = SINGLES_PER_ROUND * np.arange(1, round_index + 1)[:, None]
    was_ahead = (singles > expected + np.sqrt(expected)).any(axis=0)
    return {"gain": np.where(was_ahead, -1.0, 0.0)}


def stop_half_way(round_index, seen):
    """For comparison, an Eve who stops without looking."""
    return {"gain": -1.0 if round_index >= ROUNDS / 2 else 0.0}


stop_when_ahead.vectorized = stop_half_way.vectorized = True

if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 2000
    for title, eve in (("never stops", None), ("stops half way", stop_half_way), ("stops when ahead", stop_when_ahead)):
        found = snsqkd.validate(LINK, trials=trials, **({"eve": eve, "rounds": ROUNDS} if eve else {}))
        failed = {claim: failure.failed for claim, failure in found.failures.items() if "naive" not in claim}
        print(f"An Eve who {title} leaves {found.mean['counts']['raw_bits']:.3g} raw bits. Failed trials: {failed}")
