# yaml-language-server: $schema=../workflow/spec.schema.json
# Eight other cosmologies of emulator.yaml, at redshifts between its own, to test its emulators with.
name: emulator_fresh

cosmology_defaults: {omega_b: 0.0224}
design:
  name: fresh
  method: latin_hypercube   # since eight Sobol points can lie in one plane of six dimensions
  count: 8
  ranges: {omega_cdm: [0.10, 0.13], h: [0.60, 0.76], n_s: [0.92, 1.00], sigma8: [0.70, 0.90], M_nu: [0, 0.4], w0: [-1.25, -0.75]}
boxes:
  box: {size: 256, particles: 128}
initial: {fixed: true, z_start: paper, z_lattice: 2}
redshifts: [1.24, 0.79, 0.43, 0.13]
accuracy: rapid
products: [power, halos]
keep_snapshots: false
grids:
  - {cosmologies: [fresh]}
  # One near a corner also has the further realizations of that campaign's centre.
  - {cosmologies: [fresh-0006], realizations: 4, initial: {paired: true}, products: [power]}
