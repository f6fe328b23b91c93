"""Supplementary variables and regenerative points: a model to its results, and the steps taken."""
