# yaml-language-server: $schema=../workflow/spec.schema.json
# Emulators of P(k) and the mass function in six parameters: two CPU hours. See docs/validation.md.
name: emulator

cosmology_defaults: {omega_b: 0.0224}
design:
  count: 64
  ranges: {omega_cdm: [0.10, 0.13], h: [0.60, 0.76], n_s: [0.92, 1.00], sigma8: [0.70, 0.90], M_nu: [0, 0.4], w0: [-1.25, -0.75]}
cosmologies:
  centre: {omega_cdm: 0.115, h: 0.68, n_s: 0.96, sigma8: 0.8, M_nu: 0.2, w0: -1}
boxes:
  box: {size: 256, particles: 128}
initial: {fixed: true, z_start: paper, z_lattice: 2}
redshifts: [1.5, 1, 0.6, 0.27, 0]
accuracy: rapid
products: [power, halos]
keep_snapshots: false
grids:
  - {cosmologies: [design]}
  - {cosmologies: [centre], realizations: 4, initial: {paired: true}, products: [power]}

emulators:
  pk: {kind: power, column: P_cb, sample_noise: keep, select: {trusted: [true, false]}}   # of the design's own phases
  matter: {kind: power, column: P_total, select: {trusted: [true, false]}}                # with their noise taken out
  halos: {kind: mass_function, sample_noise: keep, select: {delta: 200, resolved: true}}
