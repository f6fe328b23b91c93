"""Word files, from the templates that LaTeX and HTML use."""
