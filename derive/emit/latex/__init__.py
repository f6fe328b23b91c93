"""Derivations and audits as documents, in LaTeX or HTML."""
