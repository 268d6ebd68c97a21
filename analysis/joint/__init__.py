"""Our own bounds: one inequality over all the counts. docs/methods/unified-bound.md has the proof."""
