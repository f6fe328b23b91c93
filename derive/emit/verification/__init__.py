"""The script in which SymPy solves a model again, apart from the engine."""
