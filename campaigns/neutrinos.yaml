# yaml-language-server: $schema=../workflow/spec.schema.json
# The spoon: the power that massive neutrinos take away, from runs with the same phases.
name: neutrinos

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
cosmologies:
  Nonu: {M_nu: 0}
  Nu1: {M_nu: 0.06}
  Nu2: {M_nu: 0.12}
  Nu3: {M_nu: 0.24}
boxes:
  box: {size: 128, particles: 128}
  large: {size: 512, particles: 128}
  coarse: {size: 128, particles: 64}               # to measure the scatter of so small a box

initial: {fixed: true, order: 2, lattice_correction: false, z_start: paper}
redshifts: [3, 1, 0]
accuracy: {preset: fiducial, timesteps: individual, softening: 0.018, eta_tree: 0.12, theta: 0.4, eta_pm: 0.2,
  max_step: 0.05, mesh_factor: 1.5, split_cells: 3.4, mesh_shift: true}
grids:
  - {boxes: [box]}
  - {boxes: [large], seed: 2}
  - {boxes: [coarse], cosmologies: [Nonu, Nu3], realizations: 8}
