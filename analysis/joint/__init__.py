"""Our own bounds: one inequality over all the counts. docs/joint-bound.md has the proof."""
