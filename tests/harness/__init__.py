"""Counterparts for the tests and benchmarks: processes, senders, receivers and a browser."""
