"""The built-in phase-space finder, by the method of Behroozi, Wechsler & Wu (2013). Start at `finder.py`."""
