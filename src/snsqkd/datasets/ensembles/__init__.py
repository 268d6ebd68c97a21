"""Many labelled runs in one file, as counts in time bins."""
