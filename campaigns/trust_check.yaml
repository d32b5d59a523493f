# yaml-language-server: $schema=../workflow/spec.schema.json
# The test of `trusted`: trust_calibration.yaml with other phases and another cosmology. It takes 45 minutes of CPU.
name: trust_check

cosmologies:
  W: {Omega_m: 0.28, Omega_b: 0.045, h: 0.72, n_s: 0.99, sigma8: 0.87, w0: -0.85, wa: -0.3, M_nu: 0.15}
boxes:
  coarse1: {size: 64, particles: 64}
  fine1: {size: 64, particles: 128}
  coarse2: {size: 128, particles: 64}
  fine2: {size: 128, particles: 128}
  coarse4: {size: 256, particles: 64}
  fine4: {size: 256, particles: 128}
  coarse8: {size: 512, particles: 64}
  fine8: {size: 512, particles: 128}
seed: 2718
realizations: 2
redshifts: [3, 1, 0]
products: [power, correlation, halo_properties, multipoles, correlation_multipoles, projected, alignment_power]
multipoles: {mesh: 128, cross_samples: false}
alignment_power: {mesh: 64}
keep_snapshots: false

# The samples of each spacing reach down to about 25, 50 and 100 of the coarse run's particles at z = 0.
grids:
  - boxes: [coarse1]
    samples: &spacing1
      many: {density: 2.40e-3}
      some: {density: 1.20e-3}
      few: {density: 6.00e-4}
      heavy: {mass: 4.8e12}
      red: {hod: {logM_min: 12.8, sigma_logM: 0.2, logM_1: 13.8, alpha: 1, kappa: 0.5}}
  - {boxes: [fine1], samples: *spacing1, correlation: {mesh_cb_cb: 192, mesh_halo_cb: 192}}
  - boxes: [coarse2]
    samples: &spacing2
      many: {density: 3.25e-4}
      some: {density: 1.62e-4}
      few: {density: 8.12e-5}
      heavy: {mass: 3.8e13}
      red: {hod: {logM_min: 13.7, sigma_logM: 0.2, logM_1: 14.7, alpha: 1, kappa: 0.5}}
  - {boxes: [fine2], samples: *spacing2, correlation: {mesh_cb_cb: 192, mesh_halo_cb: 192}}
  - boxes: [coarse4]
    samples: &spacing4
      many: {density: 2.03e-5}
      some: {density: 1.02e-5}
      heavy: {mass: 3.1e14}
  - {boxes: [fine4], samples: *spacing4, correlation: {mesh_cb_cb: 192, mesh_halo_cb: 192}}
  - boxes: [coarse8]
    samples: &spacing8
      heavy: {mass: 1.3e15}
  - {boxes: [fine8], samples: *spacing8, correlation: {mesh_cb_cb: 192, mesh_halo_cb: 192}}
  - {boxes: [coarse1, coarse2, coarse4, coarse8], redshifts: [9, 3, 1, 0], products: [power]}
