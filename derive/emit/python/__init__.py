"""Generated modules and SymPy expressions."""
