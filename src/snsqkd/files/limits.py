"""The largest inputs that are accepted. docs/reference/scenarios.md lists them for users."""

MAX_WINDOWS = 10**18  # counts are 64-bit integers
MAX_INDEXED_WINDOWS = 2**53  # the event engines need every index to be an exact float
MAX_INTENSITY = 10.0
MAX_DRIFTED_INTENSITY = 30.0  # two such pulses exceed the file's 255 photons with probability 1e-77
MAX_PATTERNS = 256
MAX_SAMPLES = 1_000_000
MAX_FILTER_ENTRIES = 255
MAX_MEASUREMENTS, MAX_MEASURED_PHOTONS = 256, 63
MAX_MEMORY_WINDOWS = 1000  # entries in patterning_tolerance
MAX_STRETCHES = 100_000  # in analysis.exclude
MAX_TEXT_BYTES = 2**30
MAX_SCENARIO_NUMBERS = 24_000_000  # at up to 40 bytes each, every file that stores a scenario can be read again
MAX_EVENT_FILE_BYTES = 10**13
