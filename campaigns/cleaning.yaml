# yaml-language-server: $schema=../workflow/spec.schema.json
# Many realizations of a large box, whose scatter shows what the cleaning of correlations does. About 30 CPU minutes.
name: cleaning

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  box: {size: 1000, particles: 128}

realizations: 24
initial: {z_start: 7, order: 2, lattice_correction: false}
accuracy: {preset: fiducial, timesteps: individual, softening: 0.018, eta_tree: 0.12, theta: 0.4, eta_pm: 0.2,
  max_step: 0.05, mesh_factor: 1.5, split_cells: 3.4, mesh_shift: true}
products: [power, correlation]
correlation: {samples: {}}                         # particles of 4e13 Msun/h resolve next to no haloes
