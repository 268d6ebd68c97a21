"""The `windows` engine: the five steps of the model, for every window. It checks the shortcuts of `events`."""

import numpy as np

from snsqkd.compute.kernels import kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, FIRST, SECOND

from .event_level.batch import BATCH, Batch
from .event_level.flags import BLOCKS_PREVIOUS, drawn_flags, with_causes
from .event_level.kernel_inputs import KernelInputs
from .event_level.light import OpenWindows, interfere, start_batch, state_at
from .event_level.rows import outcome_word
from .link import draw_poisson, pass_chance

_UNIFORMS = 4
_PHOTONS, _AHEAD, _DARK_1, _DARK_2 = range(_UNIFORMS)  # what each uniform number of a window decides


@kernel
def simulate_windows(
    inputs: KernelInputs, all_truth: bool, rng: np.random.Generator, opened: OpenWindows, batch: Batch
) -> None:
    """Give each window the word of its outcome. One without a click gets its truth only with `all_truth`."""
    optics, single_pass, u = inputs.optics, inputs.photon_pass[0], batch.uniform
    for start in range(0, len(opened.windows), BATCH):
        words = opened.words[start : start + BATCH]
        # 1 and 2. Each side has chosen a source, which is all that is read of the word. Its intensity has drifted.
        start_batch(inputs, opened, start, _UNIFORMS, batch)
        interfere(rng, optics, opened.fibre_phases[start:], batch)
        for k in range(len(words)):
            # 3. The pair holds a Poisson number of photons, and Eve may block it.
            mean, photon_clicks = batch.mu_a[k] + batch.mu_b[k], 0
            photons = draw_poisson(u[_PHOTONS, k], mean, 0, batch.empty_chance[k])
            if photons and rng.random() < pass_chance(inputs.photon_pass, photons):
                # 4. Each photon reaches the first detector or the second, or is lost.
                for _ in range(photons):
                    fate = rng.random() * mean
                    if fate < batch.mean_1[k] + batch.mean_2[k]:
                        photon_clicks |= FIRST if fate < batch.mean_1[k] else SECOND
            # 5. Each detector also fires in the dark.
            dark_clicks = FIRST * (u[_DARK_1, k] < optics.dark_1) | SECOND * (u[_DARK_2, k] < optics.dark_2)

            pair, flags = batch.pair[k], 0
            if (all_truth or photon_clicks | dark_clicks) and pair in (ALICE_ALONE, BOB_ALONE):
                numbers = rng.random(), rng.random()
                flags = drawn_flags(inputs, single_pass, state_at(batch, k), pair, photons, photon_clicks, numbers)
            flags |= BLOCKS_PREVIOUS * (u[_AHEAD, k] >= pass_chance(inputs.next_pass, photons + 1))
            words[k] = outcome_word(pair, photons, with_causes(flags, photon_clicks, dark_clicks))
