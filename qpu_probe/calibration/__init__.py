"""Estimates to corrections, and the composite that applies them."""
