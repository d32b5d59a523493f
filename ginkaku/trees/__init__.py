"""Merger trees: haloes at many outputs, the links between them, and what follows from their main branches."""
