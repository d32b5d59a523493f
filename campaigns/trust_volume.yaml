# yaml-language-server: $schema=../workflow/spec.schema.json
# The test of `trusted` against boxes twice as wide. Small boxes lack the most, and many of them are cheap.
# At a spacing of 1 Mpc/h such boxes trust almost nothing, so two boxes of trust_check.yaml serve there.
name: trust_volume

cosmologies:
  W: {Omega_m: 0.28, Omega_b: 0.045, h: 0.72, n_s: 0.99, sigma8: 0.87, w0: -0.85, wa: -0.3, M_nu: 0.15}
boxes:
  narrow2: {size: 64, particles: 32}
  wide2: {size: 128, particles: 64}
  narrow4: {size: 128, particles: 32}
  wide4: {size: 256, particles: 64}
  narrow8: {size: 256, particles: 32}
  wide8: {size: 512, particles: 64}
redshifts: [3, 1, 0]
products: [power, correlation, halos, multipoles]
multipoles: {mesh: 64}
correlation: {mesh_cb_cb: 64, mesh_halo_cb: 64}
samples: {}
keep_snapshots: false

grids:
  - boxes: [narrow2]
    seed: 3
    realizations: 8
    products: &all [power, correlation, multipoles, correlation_multipoles, projected]
    samples: &spacing2 {some: {density: 2.0e-4}}
  - {boxes: [wide2], seed: 4, realizations: 2, products: *all, samples: *spacing2, projected: {pi_max: 32}}
  - {boxes: [narrow4, narrow8], seed: 5, realizations: 8}
  - {boxes: [wide4, wide8], seed: 6, realizations: 2}
