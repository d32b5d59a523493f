"""Reading a spec, and expanding it into runs."""
