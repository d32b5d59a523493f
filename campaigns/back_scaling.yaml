# yaml-language-server: $schema=../workflow/spec.schema.json
# Linear response against the back-scaled neutrinos of Dark Quest I.
name: back_scaling

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
cosmologies:
  Nu1: {M_nu: 0.06}
  DQ1: {M_nu: 0.06, neutrinos: back_scaling}
boxes:
  box: {size: 192, particles: 128}
  coarse: {size: 192, particles: 64}               # to tell resolution from chance
  large: {size: 384, particles: 128}

initial: {fixed: true, order: 2, lattice_correction: false, z_start: paper}
redshifts: [3, 0.741101, 0]
accuracy: {preset: fiducial, timesteps: individual, softening: 0.018, eta_tree: 0.12, theta: 0.4, eta_pm: 0.2,
  max_step: 0.05, mesh_factor: 1.5, split_cells: 3.4, mesh_shift: true}
grids:
  - {boxes: [box]}
  - {boxes: [coarse], realizations: 6}
  - {boxes: [large], seed: 2}
