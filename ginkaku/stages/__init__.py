"""The stages of a campaign. Each reads its input files and writes its output files."""
