"""How much of its limit each of the paper's bounds reaches, against the distance, the windows N and the tolerance."""

import snsqkd

LINK = snsqkd.load_scenario("paper-350km", {"both.drift": []})
CASES = {"distance_km": [100, 350, 450], "windows": [1e12, 1e15], "tolerance": [0, 0.1]}

print("setting               untagged bits  n (1 - H(e))   key")
for key, values in CASES.items():
    for value in values:
        link = snsqkd.load_scenario(LINK, {key: value})
        result, found = snsqkd.rate(link), snsqkd.attack(link, claims=["untagged_bits", "proof_aopp"])
        cost = result.secret.aopp_scan - result.key_bits.aopp_scan
        shares = *found.tightness.values(), result.key_bits.aopp_scan / (found.limits["proof_aopp"] - cost)
        print(f"{key + f' = {value:g}':<20}", *(f"{share:12.3f}" for share in shares))
