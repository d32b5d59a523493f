# yaml-language-server: $schema=../workflow/spec.schema.json
# The emulators of emulator.yaml for a third of its simulation time: many draft runs, and a few rapid twins.
name: emulator   # so that the two share their tables and rapid runs

cosmology_defaults: {omega_b: 0.0224}
design:
  count: 32
  ranges: {omega_cdm: [0.10, 0.13], h: [0.60, 0.76], n_s: [0.92, 1.00], sigma8: [0.70, 0.90], M_nu: [0, 0.4], w0: [-1.25, -0.75]}
boxes:
  box: {size: 256, particles: 128}
initial: {fixed: true, z_start: paper, z_lattice: 2}
redshifts: [1.5, 1, 0.6, 0.27, 0]
products: [power, halos]
keep_snapshots: false
grids:
  - {accuracy: draft}
  - accuracy: rapid
    cosmologies: [design-0000, design-0001, design-0002, design-0003, design-0004, design-0005, design-0006, design-0007]

emulators:
  pk: {kind: power, column: P_cb, sample_noise: keep, select: {trusted: [true, false]}}
  halos: {kind: mass_function, sample_noise: keep, select: {delta: 200, resolved: true}}
