"""The derive command: arguments in, results out."""
