"""The model of docs/methods/model.md, written as plainly as NumPy allows. The package is tested against it.

Nothing here imports `snsqkd`, so the two cannot share a mistake through their code. A scenario is the dict that
`tomllib` reads from a scenario file, with `windows` and `dark_count` and without shorthands. It is not checked.

Read the files in this order:

    link.py        what a scenario means: the intensities, the loss and the phase in window i
    simulator.py   one run: what happens in each window, then the counts and the truth
    measurement.py Eve's own measurements, which may replace the fibres and Charlie
    tracking.py    the simulator's fibre phase, Charlie's estimate of it, and the slice that follows
    expected.py    the same counts and truth on average, as a sum over everything that can happen in a window
    secrecy.py     what Eve does not know of a bit, and the phase error of a pair; the two above both use it
    paper.py       the paper's bounds and key rates, from the counts

In the folder `tests`, this prints a scenario's expected values, which is how `reference/*.json` are made:

    python -m plain reference/noisy-bench.toml
"""
