"""JSON, CSV, figures, HTML and the terminal summary. Computes no statistics."""
