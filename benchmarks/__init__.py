"""Measurements of speed and of the audit. Run them with python -m benchmarks."""
