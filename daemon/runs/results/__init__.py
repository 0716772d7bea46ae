"""What becomes of a recording: it is analysed, dated, compared with the history, and stored.

`processor` does that for each run, and `repair` changes what the history means afterwards. Both
get the drift detector from `replay`, which can always rebuild it from the history.
"""
