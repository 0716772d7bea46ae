"""A device's runs, from due to analysed.

`scheduler` and `watchers` ask for runs, and `requests` stores them. `runner` takes each one a step
at a time, unless `holds` say no: `starter` plans and measures it, `paid_jobs` follow a queue, and
`outcomes` passes the results to `processor`.
"""
