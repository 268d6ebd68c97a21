"""The parts of the `events` and `windows` engines. The stages in `simulator.events_engine` show how they fit."""
