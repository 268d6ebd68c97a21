"""Eve's own measurements: their `Channel`, and the way that the event-level engines draw them."""
