"""Formulas for every size of a system that passes through stages, and is then renewed."""
