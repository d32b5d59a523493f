"""Particles and meshes spread over ranks: domains, ghosts, mass assignment and the FFT."""
