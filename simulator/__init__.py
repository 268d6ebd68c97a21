"""Nature: the three engines and their expected values. Nothing here computes a bound."""
