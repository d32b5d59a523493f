"""Snapshots, product files and atomic writes."""
