"""Frozen records for models, and the expressions they are made of."""
