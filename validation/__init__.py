"""Comparisons of the shipped campaigns with outside results. docs/validation.md has the outcome."""
