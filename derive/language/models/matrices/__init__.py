"""Generator matrices, as spreadsheets and NumPy write them."""
