"""One rule for each way in which a real run leaves the ideal proof. docs/methods/unified-bound.md derives them.

A rule sees what Alice and Bob declare, and never the true flaw. Without its declaration it changes nothing.
"""
