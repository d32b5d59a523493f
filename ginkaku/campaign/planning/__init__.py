"""Turning runs into tasks, with their costs and resource requests, and finding which are left to do."""
