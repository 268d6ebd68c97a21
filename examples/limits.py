"""How much of its limit each of the paper's bounds reaches, against the distance, the windows N and the tolerance."""

import snsqkd

LINK = snsqkd.load_scenario("paper-350km", {"both.drift": []})
CASES = {
    "nothing": {},
    "100 km": {"distance_km": 100},
    "450 km": {"distance_km": 450},
    "1e12 windows": {"windows": 1e12},
    "1e15 windows": {"windows": 1e15},
    "tolerance 0": {"tolerance": 0},
    "tolerance 10%": {"tolerance": 0.1},
}

print("| changed | untagged bits | AOPP secret bits | the key |\n|---|--:|--:|--:|")
for name, changes in CASES.items():
    link = snsqkd.load_scenario(LINK, changes)
    result, found = snsqkd.rate(link), snsqkd.attack(link, claims=["untagged_bits", "proof_aopp"])
    cost = result.secret.aopp_scan - result.key_bits.aopp_scan
    shares = *found.tightness.values(), result.key_bits.aopp_scan / (found.limits["proof_aopp"] - cost)
    print(f"| {name} |", *(f"{share:.3f} |" for share in shares))
