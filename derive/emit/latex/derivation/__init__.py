"""The content of a derivation, section by section, for the templates to put into words."""
