"""Each stage from its input files to its output files."""
