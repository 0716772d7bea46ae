"""Every parameter of the drift detector. What a lab may choose is in `settings.py`.

docs/detection.md explains the methods. Changing a value here changes what a history leads to,
so raise `VERSION` in `detector_state.py` with it.
"""

# --- Baselines ---

# A baseline is the mean of this many runs. It is then frozen, or it would follow a slow creep.
# The moving averages remember about as many runs.
LEARNING_RUNS = 12
# A signal is assumed to vary between runs by this share of its value, on top of its stderr.
RUN_VARIATION = 0.1
# A frozen baseline learns again from runs whose variance is under this many times its own.
RELEARNING_VARIANCE_RATIO = 3
# An error that fell becomes the baseline after this many runs. Rising again then raises an alert.
IMPROVEMENT_RUNS = 10

# --- The tolerance around a baseline ---

# A pair's tolerance is at least this share of `drift.min_change`, so that a change of exactly
# that size lies clearly outside it.
PAIR_CHANGE_SHARE = 2 / 3
# An error's tolerance is at least this share of `drift.min_readout_change`.
ERROR_CHANGE_SHARE = 0.9
# A tolerance is at least this many standard errors of the run, plus as many of the baseline.
NOISE_STDERRS = 2
# A signal may grow or shrink by a factor that covers this many standard deviations of the
# device's normal variation.
ROUTINE_DEVIATIONS = 2.5
# The least and the most that this factor can be for pairs.
PAIR_FACTORS = (1.25, 4.0)
# The least and the most that this factor can be for readout errors.
ERROR_FACTORS = (1.8, 2.2)
# An error that has been reported is reported again if it grows by this further factor.
FURTHER_ERROR_FACTOR = 1.4

# --- Evidence ---

# One run supplies at most this share of the CUSUM's limit. A run that does is suspicious.
ONE_RUN_SHARE = 0.6
# A measurement shows a level when it is this many standard errors from the alternative.
CLEAR_STDERRS = 2.5
# When a pair has changed, the chance that a weaker one is wrongly reported with it is at most this.
NEARBY_FAMILY_ERROR = 0.05
# A run is back at the baseline only within this share of the tolerance.
RETURN_SHARE = 0.75
# A return, a further move and the end of a fault each need this many runs in a row.
AGREEING_RUNS = 2
# This many episodes within `drift.settle_runs` runs make a signal or a fault intermittent.
INTERMITTENT_EPISODES = 3
# Readout errors spike often on real chips, so their episodes must lie within this many runs.
ERROR_EPISODE_RUNS = 12
# An intermittent signal must keep to one level for this many times `drift.settle_runs`.
INTERMITTENT_PATIENCE = 2

# --- Recalibrations ---

# A run follows a recalibration if the errors moved this many times as far as between most runs.
RECALIBRATION_RATIO = 1.5
# Normal variation is learned from this many of the latest runs, and as many recalibrations.
ROUTINE_MEMORY = 24
# Nothing is learned from fewer runs, or fewer recalibrations, than this.
MIN_ROUTINE_EXAMPLES = 3
# Added to an error before taking its logarithm, so that 0.001 → 0.004 is no large move.
ERROR_LOG_OFFSET = 0.005
# This many unrelated changes at once are one event, recalibration or not.
WIDESPREAD = 4

# --- Links ---

# A tracked link lasts until it falls to this share of `clustering.min_strength`.
LINK_HYSTERESIS = 0.6
# QDOT lists significant links only. A pair that it does not list counts as zero, with this many
# times the standard error of the pair's classical effect.
UNLISTED_LINK_STDERRS = 3

# --- Faults and coherence ---

# A fault is reported when it is seen again within this many runs.
FAULT_REPEAT_RUNS = 3
# A fault is critical when it hits more than this share of the device's qubits.
CRITICAL_SHARE = 0.1
# Sizes that differ by this factor belong to different things: a fault or a coherence bound that
# has grown or gone, a QDOT link and its classical part, a change and an alert that it might join.
DISTINCT_FACTOR = 2
# These faults leave no figure of their qubits usable. One run without them proves them gone.
BREAKING_KINDS = ("misaligned", "miswired", "inverted", "stuck")
# These faults have one cause for all their qubits. The others are followed qubit by qubit.
SHARED_KINDS = ("misaligned", "outage", "bursts", "load")
# These faults may be small and permanent, and then leave a qubit's errors fit for the model.
MILD_KINDS = ("reset", "unstable", "three_body")

# --- Confirmations ---

# A confirmation uses at most this share of a normal run's shots.
CONFIRMATION_SHARE = 1 / 8
# With fewer circuits than this, the scatter between them gives no usable standard error.
MIN_CONFIRMATION_CIRCUITS = 32

# --- Wording and records; these decide no alert ---

# The start of a change can be dated this many runs back.
DATED_RUNS = 100
# A routine move goes on record if it is this many standard errors, which noise never reaches.
RECORDED_STDERRS = 6
# An effect is said to have reversed if both its levels are this many standard errors from zero.
REVERSAL_STDERRS = 4
