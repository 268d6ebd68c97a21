"""What to say about a key that is not known: a paper's symbol, a key in the wrong place, or a slip."""

from snsqkd.files.errors import suggestion
from snsqkd.scenarios.drift.patterns import PATTERNS
from snsqkd.scenarios.model import SECTIONS

from .units import UNITS

_VACUUM = "The vacuum has no intensity to set. If yours leaks, set extinction_db to 10 log10(mu_z / its intensity)."
_WEAK = "mu_1 is the weak decoy, which papers call mu_x or nu. The strong decoy is mu_2, and the signal mu_z."
_STRONG = "mu_2 is the strong decoy, which papers call mu_y. The weak decoy is mu_1, and the signal mu_z."
_SHARES = (
    "Here p_z is the chance of a signal window, and p_send that of sending in one. The other windows are decoy "
    "windows: p_1 of them are weak, p_2 are strong, and the rest are vacuum."
)
_P_X = " If p_x is the weak decoy's share of all windows, p_1 is p_x / (1 - p_z). If it is the X basis, p_z is 1 - p_x."
_SHORTHAND = "It is a shorthand for changing a scenario, and for sweeps. In a file, "
# By a name in lower case, without underscores.
_EXPLAINED = {
    **dict.fromkeys(("mu0", "muo", "muv", "muvac", "muvacuum", "omega"), _VACUUM),
    **dict.fromkeys(("mux", "nu"), _WEAK),
    "muy": _STRONG,
    "mu": "The signal is mu_z, the weak decoy mu_1, and the strong decoy mu_2.",
    "px": _SHARES + _P_X,
    "py": _SHARES + " If p_y is the strong decoy's share of all windows, p_2 is p_y / (1 - p_z).",
    **dict.fromkeys(("p0", "po", "pv", "pvac", "pvacuum"), f"The vacuum has no probability to set. {_SHARES}"),
    "pd": "The dark count is charlie.dark_count, per window, or charlie.dark_count_hz.",
    "ed": "The misalignment error is charlie.misalignment.",
    "etad": "The detectors' efficiency is charlie.efficiency.",
    "f": "The inefficiency of error correction is analysis.ec_inefficiency.",
    "n": "The number of pulse pairs is windows, at the top. Or give duration_s and clock_hz.",
    "lossdb": _SHORTHAND + "give each arm its extra_loss_db, or its length_km, or both.",
    "distancekm": _SHORTHAND + "give each arm its length_km.",
    "both": _SHORTHAND + "give the keys under [alice] and again under [bob].",
}
_ON_A_SIDE = dict.fromkeys(("epsilon", "eps"), "The chance of sending in a signal window is p_send.")


def keys_of(section: str) -> list[str]:
    """The keys that may be typed in a section or a pattern."""
    return [*(SECTIONS | PATTERNS)[section].model_fields, *(unit.name for unit in UNITS if unit.section == section)]


def advice(name: str, section: str) -> str:
    """A sentence or two on an unknown key of this section or pattern."""
    if section not in PATTERNS:
        plain_name = name.lower().replace("_", "")
        if section in ("alice", "bob") and plain_name in _ON_A_SIDE:
            return _ON_A_SIDE[plain_name]
        if homes := [home for home in SECTIONS if name in keys_of(home)]:
            return f"It belongs {f'under [{homes[0]}]' if homes[0] else 'at the top, above the first section'}."
        if plain_name in _EXPLAINED:
            return _EXPLAINED[plain_name]
    return suggestion(name, keys_of(section))
