"""Floating-point solution of a model, on NumPy alone.

The engine imports this package, and generated modules carry a copy of the parts they use
(derive.emit.python.bundling). So it imports nothing else from derive, its top-level names are distinct
across its files, and no argument or local variable shares a name with one of them.
"""
