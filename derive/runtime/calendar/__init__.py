"""Markov chains whose rates follow the calendar: they are functions of the time since the start."""
