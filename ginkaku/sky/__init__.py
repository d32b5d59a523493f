"""Light cones: maps of the matter, their lensing and spectra, and haloes and galaxies on the sky."""
