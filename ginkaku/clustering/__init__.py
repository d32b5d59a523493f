"""Clustering statistics of particles."""
