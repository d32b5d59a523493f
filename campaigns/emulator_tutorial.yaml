# yaml-language-server: $schema=../workflow/spec.schema.json
# A small emulator, and one more simulation to fit with it. docs/emulators.md goes on to that fit.
name: emulator_tutorial

cosmology_defaults: {omega_b: 0.0224, h: 0.68, n_s: 0.96}
design:
  count: 24
  ranges: {omega_cdm: [0.10, 0.14], sigma8: [0.7, 0.9], w0: [-1.3, -0.7]}
cosmologies:
  mock: {omega_cdm: 0.127, sigma8: 0.78, w0: -0.92}   # which is not trained on
boxes:
  box: {size: 256, particles: 64}
initial: {fixed: true}
redshifts: [1.5, 1, 0.6, 0.27, 0]
accuracy: rapid
products: [power]
keep_snapshots: false

emulators:
  pk: {kind: power, column: P_cb, sample_noise: keep}
