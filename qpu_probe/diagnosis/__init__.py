"""Samples and programs in, estimates and findings out. Pure functions."""
