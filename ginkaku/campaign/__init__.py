"""Campaigns: what a spec asks for, how it is run, and how its results are read."""
