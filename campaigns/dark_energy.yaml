# yaml-language-server: $schema=../workflow/spec.schema.json
# Clustering dark energy over the smooth kind: a large box for linear scales, and a small one for the rest.
name: dark_energy

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
cosmologies:
  DE0: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 1}
  DE1: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.01}
  DE2: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.001}
  DE3: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.0001}
boxes:
  large: {size: 1000, particles: 96}
  small: {size: 192, particles: 96}

initial: {fixed: true, order: 2, lattice_correction: false, z_start: paper}
redshifts: [3, 1, 0]
accuracy: {preset: fiducial, timesteps: individual, softening: 0.018, eta_tree: 0.12, theta: 0.4, eta_pm: 0.2,
  max_step: 0.05, mesh_factor: 1.5, split_cells: 3.4, mesh_shift: true}
grids:
  - {boxes: [large], initial: {z_start: 19}}
  - {boxes: [small], cosmologies: [DE0, DE3]}
