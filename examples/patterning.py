"""How much patterning breaks the paper's bound on untagged bits, and what looking ahead costs Eve."""

from scipy.optimize import brentq

import snsqkd

TOLERANCE = 0.02


def expected(amplitude, next_pass):
    """`look-ahead`, with this much patterning."""
    signs = {"mu_1": 1, "mu_2": -1, "mu_z": -1}
    rules = [{"after": source, "amplitude": sign * amplitude} for source, sign in signs.items()]
    return snsqkd.rate(snsqkd.load_scenario("look-ahead", {"both.patterning": rules, "eve.next_pass": next_pass}))


def excess(amplitude, next_pass):
    result = expected(amplitude, next_pass)
    return result.bounds.untagged_bits / result.truth.untagged_bits - 1


print("| `next_pass` | clicks that Eve gives up | bound / truth at 2% | least patterning that breaks it |")
print("|---|--:|--:|--:|")
for passing in ([1], [0.5, 1], [0, 1], [0, 0, 1], [0, 0, 0, 1]):
    cost = 1 - expected(TOLERANCE, passing).counts.raw_bits / expected(TOLERANCE, [1]).counts.raw_bits
    most = excess(TOLERANCE, passing)
    least = f"{brentq(excess, 0, TOLERANCE, (passing,), xtol=1e-5):.2%}" if most > 0 else "none"
    print(f"| `{passing}` | {cost:.1%} | {1 + most:.3f} | {least} |")
