"""The long run of repeating levels by the matrix-geometric solution, with no truncation."""
