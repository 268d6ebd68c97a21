"""A small, bright link with frames and tracking."""

from support import bench

FRAME = {"slot_hz": 1e8, "slots": 400, "reference_slots": 140, "signal_slots": 255}
TRACKED = {"frame": FRAME, "tracking": {"interval_s": 2e-5, "reference_clicks_hz": 5e6}}


def tracked(**changes):
    """An interval has 1275 windows and 100 reference clicks. A double underscore in a key stands for a dot."""
    return bench(**TRACKED | {"charlie__phase_rate_rad_per_s": 2e4, "charlie__phase_rate_time_s": 1e-4} | changes)
