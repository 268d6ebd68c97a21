"""What a sweep can show. Each quantity has the name of its column in the sweep's table."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import NamedTuple

from snsqkd.analysis.methods import METHODS
from snsqkd.files.errors import InputError, flag, named, require_choice
from snsqkd.runs.claims import claim_names
from snsqkd.runs.result import Bounds, Truth
from snsqkd.studies.design.curves import Curve, Point, Sweep, bits_per_second
from snsqkd.studies.design.search_space import KEYS

from .views import TITLES

MARGIN = "margin to the truth"
_NAMES = TITLES | {"s10": "yield s10", "s01": "yield s01"}


class Quantity(NamedTuple):
    """Quantities of the same `unit` can share axes."""

    name: str
    title: str
    unit: str

    def at(self, sweep: Sweep, curve: Curve, point: Point) -> float | None:
        """Its value at a point of a curve. None where there is no key, no claim or no truth."""
        part, _, key = self.name.partition(".")
        if self is PER_SECOND:
            if (rate := bits_per_second(sweep, curve, point)) is None:
                raise missing_clock()
            return rate or None
        if self is KEY_RATE:
            return point.key_rate or None
        if self is LIMIT:
            return point.limit_rate
        if self.name in KEYS:
            return point.settings.get(self.name)
        value = point.margins.get(key) if part == "margins" else getattr(getattr(point, part), key, None)
        return value or None if part == "secret" else value


KEY_RATE = Quantity("key_rate", "key rate", "key rate (bits per window)")
PER_SECOND = Quantity("key_bits_per_second", "key rate in bit/s", "key rate (bit/s)")
RATES = (KEY_RATE, PER_SECOND)
LIMIT = Quantity("limit_rate", "limit of any bound", "limit (bits per window)")


def missing_clock() -> InputError:
    example = flag("changes", "clock_hz=1e9")
    return InputError(f"{PER_SECOND.name} needs the scenario's clock_hz, but it has none. Sweep with {example}.")


def _quantities() -> Iterator[Quantity]:
    yield from (*RATES, LIMIT)
    for part, kind, title in (("bounds", Bounds, "bound on the {}"), ("truth", Truth, "true {}")):
        for name in (field.name for field in fields(kind)):
            unit = "bits" if name.endswith("bits") else "error rate" if name.endswith("rate") else "yield"
            yield Quantity(f"{part}.{name}", title.format(_NAMES.get(name, name)), unit)
    yield from (Quantity(f"margins.{name}", f"margin, {TITLES[name]}", MARGIN) for name in claim_names(naive=False))
    yield from (Quantity(f"secret.{name}", f"secret bits claimed by {TITLES[name]}", "bits") for name in METHODS)
    for key in KEYS:
        yield Quantity(key, key, "photons per pulse" if ".mu_" in key else "probability" if ".p_" in key else "rad")


QUANTITIES = {quantity.name: quantity for quantity in _quantities()}


def by_unit(names: Iterable[str]) -> list[list[Quantity]]:
    """The named quantities, in groups that can share axes. "margins" stands for all of them."""
    groups: dict[str, dict[Quantity, None]] = {}
    for name in names:
        require_choice(named("y"), name, [*QUANTITIES, "margins"])
        for quantity in QUANTITIES.values():
            if name in (quantity.name, quantity.name.partition(".")[0]):
                groups.setdefault(quantity.unit, {})[quantity] = None
    return [list(group) for group in groups.values()]


def distinct_curves(sweep: Sweep, quantity: Quantity) -> list[Curve]:
    """At fixed settings, only the key rate depends on the method."""
    every = quantity in (*RATES, LIMIT) or sweep.optimized
    return [curve for curve in sweep.curves if every or curve.method == sweep.curves[0].method]
