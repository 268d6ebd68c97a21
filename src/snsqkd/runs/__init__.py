"""The main job: one run, from its scenario to its verdict."""
