"""Exact algebra: elimination, limits, identities and inverses. Only this imports FLINT."""
