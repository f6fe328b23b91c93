"""One file for each family, named as a model file names it.

A file holds a `Law`, on NumPy alone, which generated modules carry and which so keeps the rules of
derive.runtime; and a `Family`, which has all the rest.
"""
