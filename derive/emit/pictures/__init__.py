"""State diagrams and plots."""
