"""An Eve who stops while she is ahead, against the paper's bounds.

A gambler who quits after a lucky streak turns a small lead into a common event. This Eve does so with single photons.
She compares the clicks that they have caused with their expected number, and once she is one standard deviation
ahead, she blocks all light for the rest of the run. Until then she is the Eve of `saturating-attack`.

Run this file for the comparison in docs/methods/findings.md, or name its function from the command line:

    snsqkd validate saturating-attack --eve examples/adaptive_eve.py:stop_when_ahead --rounds 20 --trials 2000
"""

import sys

import numpy as np

import snsqkd

LINK, ROUNDS = "saturating-attack", 20
SINGLES_PER_ROUND = sum(clicks[1] for clicks in snsqkd.rate(LINK).heralded_by_photons.values()) / ROUNDS


def gain_after(singles):
    """-1, which blocks all light, in the trials in which singles[round, trial] has ever been ahead."""
    expected = SINGLES_PER_ROUND * np.arange(1, len(singles) + 1)[:, None]
    was_ahead = (singles.cumsum(axis=0) > expected + np.sqrt(expected)).any(axis=0)
    return {"gain": np.where(was_ahead, -1.0, 0.0)}


def stop_when_ahead(round_index, seen):
    """seen[round, detector, photons, trial] has the clicks of all earlier rounds."""
    return gain_after(seen[:, :, 1].sum(axis=1))


def stop_blindly(round_index, seen):
    """For comparison: the same rule on made-up clicks. She stops as often and as early, but knows nothing."""
    made_up = np.random.default_rng(0).poisson(SINGLES_PER_ROUND, (ROUNDS, seen.shape[-1]))
    return gain_after(made_up[:round_index])


stop_when_ahead.vectorized = stop_blindly.vectorized = True

if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 1000
    for title, eve in (("never stops", None), ("stops blindly", stop_blindly), ("stops when ahead", stop_when_ahead)):
        found = snsqkd.validate(LINK, trials=trials, **({"eve": eve, "rounds": ROUNDS} if eve else {}))
        failed = {claim: failure.failed for claim, failure in found.failures.items() if "naive" not in claim}
        print(f"An Eve who {title} leaves {found.mean['counts']['raw_bits']:.3g} raw bits. Failed trials: {failed}")
