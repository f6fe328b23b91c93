"""Plain text: formulas, tables, audits and PRISM programs."""
