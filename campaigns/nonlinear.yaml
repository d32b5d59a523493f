# yaml-language-server: $schema=../workflow/spec.schema.json
# The paper's fiducial model at a particle spacing of 1 Mpc/h, to compare with emulators. Over an hour of CPU, and 3 GB.
name: nonlinear

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  box: {size: 256, particles: 256}

initial: {fixed: true, paired: true, order: 2, lattice_correction: false, z_start: paper}
redshifts: [3, 1, 0]
accuracy: {preset: fiducial, timesteps: individual, softening: 0.018, eta_tree: 0.12, theta: 0.4, eta_pm: 0.2,
  max_step: 0.05, mesh_factor: 1.5, split_cells: 3.4, mesh_shift: true}
products: [power, halos, correlation]
