# The presets beside `precise` runs of the same initial conditions; see accuracy_scan.py.
name: accuracy-scan
cosmologies:
  Nonu: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
boxes:
  spacing0.5: {size: 32, particles: 64}
  spacing1: {size: 64, particles: 64}
  spacing2: {size: 128, particles: 64}
  spacing4: {size: 256, particles: 64}
realizations: 3
initial: {order: 2, lattice_correction: false, z_start: paper}   # the same for all presets
redshifts: [3, 1, 0]
products: [power, halos]
keep_snapshots: false
grids:
  - accuracy: precise
  - accuracy: rapid
  - accuracy: draft
