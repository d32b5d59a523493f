"""What every layer shares: errors, settings, digests, units and the code version."""
