"""The limits of the public contract."""

MIN_EPSILON = 0.01
MAX_EPSILON = 16.0
MAX_NAME_LENGTH = 64
MAX_FEATURES = 16
MAX_LABEL_LENGTH = 256
MAX_TYPES = 65_536
# This limit is for one_bit and subset, whose work for each report grows with the types.
MAX_HASHED_TYPES = 4_096
MAX_MATRIX_ENTRIES = 250_000
MAX_SPLIT_SEEDS = 64
MAX_GROUPS = 256
MAX_CONSTRAINTS = 1_024
# An estimate's constraints have one coefficient for each type, and this limits their total.
MAX_COEFFICIENTS = 2**21
MIN_SIGNIFICANCE = 1e-9
MAX_BATCH = 10_000
MAX_BODY_BYTES = 8 * 2**20

# Few apps have more reporting users than this. A design that needs more draws a warning, and is
# still accepted.
MANY_USERS = 100_000
