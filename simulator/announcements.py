"""The whole table of announcements, drawn given the part of it that is known already.

The `tally` engine draws the six classes first. Splitting each of them further leaves the law of the whole exact, and a
seed gives the same six classes whether or not the rest is ever drawn.
"""

import numpy as np

from snsqkd.compute.arrays import Array, Column, Count
from snsqkd.events.announced import Announced, announced_of, by_name
from snsqkd.events.block import FIRST, SECOND
from snsqkd.events.fringe import cell_means
from snsqkd.events.tallies import PublicTable, Sifted
from snsqkd.scenarios.settings import BY_CHOICES, Settings

from .probabilities import OutcomeProbabilities
from .sampling.sampler import ExpectedValues, share

_UNCOUNTED = ("03", "30", "12", "21", "22", "13", "31", "23", "32")  # in none of the six classes, beside most of "11"


def drawn_announced(
    sampler: ExpectedValues, probabilities: OutcomeProbabilities, settings: Settings, sifted: Sifted, whole: bool
) -> Announced:
    """The table of the runs that `sifted` sums up. Unless that is `whole`, it has the six classes and the Z windows."""
    chances = settings.pair_chances.reshape(*BY_CHOICES, 1, -1)
    weights, clicking = (
        by_name(chances[:, :, 0]),
        by_name(chances * probabilities.by_detector.reshape(*BY_CHOICES, 2, -1)),
    )
    sent, heralded = by_name(sifted.sent), by_name(sifted.heralded)
    shares, clicks = _cells(probabilities, settings)
    if not whole:
        rest = np.maximum(settings.windows - sifted.sent.sum(axis=(0, 1)) - sifted.x_sent, 0)
        outside = weights["11"] * shares[0].sum(axis=0)
        *others, unsliced = sampler.multinomial(rest, [*(weights[name] for name in _UNCOUNTED), outside])
        for name, windows in zip(_UNCOUNTED, others, strict=True):
            sent[name] = windows
            heralded[name] = _heralds(sampler, windows, clicking[name].sum(axis=0), weights[name])
        sent["11"] = sifted.x_sent + unsliced
        unsliced_heralds = _heralds(sampler, unsliced, clicks[0].sum(axis=(0, 1)), shares[0].sum(axis=0))
        heralded["11"] = sifted.x_heralded + unsliced_heralds
    fringe = _fringe(sampler, shares, clicks, sent["11"], heralded["11"], sifted).sum(axis=0)
    pairs = {
        name: fringe.sum(axis=0)
        if name == "11"
        else np.array([sent[name] - heralded[name], *sampler.multinomial(heralded[name], clicking[name])])
        for name in sent
    }
    return announced_of(pairs, fringe)


def _heralds(sampler: ExpectedValues, windows: Count, clicking: Array, weight: Array) -> Count:
    return sampler.binomial(windows, np.minimum(share(clicking, weight), 1))


def _cells(probabilities: OutcomeProbabilities, settings: Settings) -> tuple[Array, Array]:
    """For two weak decoys: the chance of each [region, bin], and of a herald in each [region, bin, detector]."""
    means = [np.atleast_3d(cell_means(settings, k)) for k in range(len(probabilities.harmonics))]
    clicks = sum(mean[:, :, None] * size for mean, size in zip(means, probabilities.harmonics, strict=True))
    return means[0].real, np.maximum(np.real(clicks), 0)


def _fringe(
    sampler: ExpectedValues, shares: Array, clicks: Array, sent: Count, heralded: Count, sifted: Sifted
) -> Column:
    """The windows of two weak decoys by [region, bin, outcome]. Five groups of those cells have a known sum."""
    chances = np.concatenate([np.maximum(shares - clicks.sum(axis=2), 0)[:, :, None], clicks], axis=2)
    region, _, outcome = np.indices(chances.shape[:3])
    in_slice, is_herald = region > 0, np.isin(outcome, (FIRST, SECOND))
    exists = shares.sum(axis=-1, keepdims=True) > 0
    groups = (
        (in_slice & (outcome == region), sifted.x_heralded - sifted.x_errors),
        (in_slice & is_herald & (outcome != region), sifted.x_errors),
        (in_slice & ~is_herald, sifted.x_sent - sifted.x_heralded),
        (~in_slice & is_herald, heralded - sifted.x_heralded),
        (~in_slice & ~is_herald, sent - heralded - (sifted.x_sent - sifted.x_heralded)),
    )
    table = np.zeros((*region.shape, *np.shape(sent)), np.result_type(sent))
    for cells, windows in groups:
        if (cells & exists).any():
            table[cells & exists] = sampler.multinomial(np.maximum(windows, 0), chances[cells & exists])
    return table


def recorded_announced(sampler: ExpectedValues, table: PublicTable, settings: Settings) -> Announced:
    """The table of a run's events. Its silent windows are known only as inside the slice or outside it.

    The phases of all windows together are uniform, whatever the channel. So the silent ones are drawn in proportion to
    what each cell lacks of its share.
    """
    shares, fringe = cell_means(settings, 0).real, table.fringe.copy()
    for regions, silent in zip((slice(0, 1), slice(1, None)), table.unplaced, strict=True):
        placed = fringe[regions].sum(axis=2)
        lacking = share(shares[regions], shares[regions].sum()) * (placed.sum() + silent) - placed
        fringe[regions, :, 0] += sampler.multinomial(silent, np.maximum(lacking, 0).ravel()).reshape(placed.shape)
    return announced_of(by_name(table.pairs), fringe.sum(axis=0))
