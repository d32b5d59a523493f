"""The user's own ROCKSTAR or MPI-Rockstar, as a finder. Start at `finder.py`."""
