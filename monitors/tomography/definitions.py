"""Definitions that the estimators share with the models, the drift detector and the store."""

import polars as pl

# A qubit's contrast is 1 − P(1 | 0) − P(0 | 1). If its size is below this, the qubit is stuck.
STUCK_CONTRAST = 0.1

# A pair has two signed effects, one for each prepared value of its target. These expressions
# read the columns effect_0, effect_1, effect_0_stderr and effect_1_stderr, which may be null.
_SIZE_0 = pl.col("effect_0").abs()
_SIZE_1 = pl.col("effect_1").abs()

# The strength is the size of the larger effect.
STRENGTH = pl.max_horizontal(_SIZE_0, _SIZE_1).alias("strength")

# Its standard error is that of the larger effect.
STRENGTH_STDERR = (
    pl.when(_SIZE_0.fill_null(-1) >= _SIZE_1.fill_null(-1))
    .then("effect_0_stderr")
    .otherwise("effect_1_stderr")
    .alias("stderr")
)
