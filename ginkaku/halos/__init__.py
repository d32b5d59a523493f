"""Haloes: finders, profiles, masses, mass functions, shapes and alignments."""
