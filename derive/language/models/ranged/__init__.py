"""Statements that range over indices: reading them once, and unrolling them at given sizes."""
