"""Forecasts of the failures to come and of the open bugs, with no one growth model taken as true.

`_outlook` and `_backlog` hold the public classes. `_drift` forecasts the failure rate, and
`_closing` and `_queue` add the closing of bugs.
"""
