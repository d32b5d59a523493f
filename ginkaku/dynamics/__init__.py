"""Time integration: kicks, drifts and the choice of steps."""
