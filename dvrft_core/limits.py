"""Sizes past which input is refused at once. Each lies well above real use."""

MAX_SCENARIO_BYTES = 50_000_000
MAX_RECORD_BYTES = 500_000_000
MAX_SAMPLES = 5_000_000
MAX_NODES = 5_000
MAX_EXPRESSION_LENGTH = 10_000
MAX_EXPRESSION_DEPTH = 50
MAX_ORDER = 200
MAX_STATES = 2_000
MAX_DELAY = 20_000
MAX_JITTER = 1_000
MAX_MESSAGE_BYTES = 1_000_000_000
MAX_MAGNITUDE = 1e100
"""Of any number. Its square, and sums of such, still fit a float."""
