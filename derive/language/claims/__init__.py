"""Claims files: the formulas and tables that a paper prints."""
