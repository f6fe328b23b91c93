"""Numbers from a model: in floating point, to any precision, and by simulation."""
