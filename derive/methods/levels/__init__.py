"""Closed forms for infinitely many levels, by generating functions."""
