"""Speed, memory and long statistical trials. Run one with `python -m benchmarks.NAME`."""

from ddotd.daemon.runtime.tuning import tune_process

# Some benchmarks run the daemon's code in their own process, which must be set up as the daemon is.
tune_process()
