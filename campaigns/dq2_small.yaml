# yaml-language-server: $schema=../workflow/spec.schema.json
# The models, realizations and redshifts of dq2.yaml, with 48^3 particles in smaller boxes, for two cores.
name: dq2_small

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
cosmologies:
  Nonu: {M_nu: 0}
  Nu1: {M_nu: 0.06}
  Nu2: {M_nu: 0.12}
  Nu3: {M_nu: 0.24}
  DE0: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 1}
  DE1: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.01}
  DE2: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.001}
  DE3: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.0001}
boxes:
  L100: {size: 100, particles: 48}
  L200: {size: 200, particles: 48}
  L400: {size: 400, particles: 48}

# z = 4^(i/10) - 1
redshifts: [3, 2.482202, 2.031433, 1.639016, 1.297397, 1, 0.741101, 0.515717, 0.319508, 0.148698, 0]
accuracy: fiducial
initial: {order: 2, lattice_correction: false, z_start: paper}
products: [power]                                  # halos, shapes and correlation would take longer than the runs
keep_snapshots: [0]

grids:                                             # a seed for each box, or they would share their random numbers
  - {cosmologies: [Nonu, Nu1, Nu2, Nu3], boxes: [L100], realizations: 3, seed: 1}
  - {cosmologies: [Nonu, Nu1, Nu2, Nu3], boxes: [L200], realizations: 3, seed: 2}
  - {cosmologies: [Nonu, Nu1, Nu2, Nu3], boxes: [L400], realizations: 4, seed: 3}
  - {cosmologies: [DE0, DE1, DE2, DE3], boxes: [L400], realizations: 1, seed: 3}
