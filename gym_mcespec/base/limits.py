"""Limits on input, which keep a damaged file from exhausting time or memory. They are set well above real use."""

# Logs
LINE_CHARS = 32_000_000
EPISODE_STEPS = 100_000
TABLE_ROWS = 10_000_000
ARRAY_BYTES = 500_000_000
FEATURES = 1_000
LABELS = 256

# Worlds
GRID_SIDE = 256
GRID_THINGS = 256
CIRCUIT_VARIABLES = 1_000_000
MISSION_ROLES = 8

# Specs
FORMULA_CHARS = 20_000
FORMULA_DEPTH = 100
SPEC_FILE_BYTES = 8_000_000
SPEC_ATOMS = 16
SPEC_FORMS = 1_000
MONITOR_STATES = 20_000
MONITOR_CELLS = 4_000_000

# The default of --max-states, from which the engines derive their other budgets.
WORLD_STATES = 10_000_000
# The default of --epsilon: how far a modelled probability may be from the env's.
EPSILON = 1e-9
