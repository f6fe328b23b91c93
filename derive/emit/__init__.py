"""LaTeX, Python, HTML, text, diagrams and plots. No mathematics is done here."""
