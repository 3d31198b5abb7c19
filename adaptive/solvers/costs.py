"""What work is counted as, in nominal seconds. Each is about what it takes on one 2.6 GHz core."""

CALL = 4e-5  # one pass through Python, as for a step, an event, a local volatility or the edges on one line

# For one node:
LINE_SOLVE = 7e-9  # in one line solve or sweep
CACHED_NODES = 60_000  # beyond this many, that costs up to three times as much
JUMP_TERM = 4e-8  # in one step
CROSSING = 1e-8  # of a date
CARRY = 6e-8
VOLATILITY = 3e-8  # in a function of a few array operations
READING = 6e-7  # for one point that is read, on one axis

SURVEY_STEP, SURVEY_NODE = 3e-4, 1.2e-7  # beyond the march's own
SCIPY_CALL, SPARSE_PRODUCT, SPARSE_FACTORS = 2.5e-4, 3e-8, 3e-7  # the last two for one node
