"""Sizes past which a call is refused before it allocates. docs/data.md lists them."""

MAX_HORIZON = 100_000
MAX_LAG = 20_000
MAX_REGRESSORS = 1_000
MAX_CATEGORY_LEVELS = 500
# In days before or after a holiday.
MAX_HOLIDAY_WINDOW = 366
MAX_TREES = 1_000
MAX_THRESHOLDS = 255
# Squares of larger values, summed over a panel, would overflow a float.
MAX_MAGNITUDE = 1e100
# Likewise, once those squares are weighted.
MAX_WEIGHT = 1e30
# The kernels address a panel's rows with 32 bits.
MAX_ROWS = 2**32 - 1
MAX_INTERVAL_LEVELS = 100
MAX_QUANTILES = 200
MAX_GROUPINGS = 32
MAX_BACKTEST_WINDOWS = 10_000
MAX_FILLED_ROWS = 200_000_000
MAX_FORECAST_ROWS = 100_000_000
# Rows times columns of numbers, in a wide result or in the covariates of a horizon.
MAX_CELLS = 500_000_000
MAX_MODEL_FILE_BYTES = 2**32
MAX_THREADS = 1_024
# Floats in the Gram matrices of one regressor's bins, which each thread holds at once.
MAX_BIN_SUMS = 10_000_000
MAX_ELASTICITY = 20.0
