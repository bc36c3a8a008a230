"""Hypothesis tests.

`identity.py`, `independence.py` and `two_sample.py` each hold one whole test: its public function,
its statistic, its simulation and its wording. A new test is one more such file, with its name in
`TestName` and its function exported by `hushtally_server.analysis`. It checks its arguments with
`checks.py`, gets its p-value from `p_values.py`, and hands a `Finding` to `summary.py`.
"""
