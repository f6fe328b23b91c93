"""Text to a checked model, with the position of every fault."""
