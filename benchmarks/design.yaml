# A small design from spec to emulator, with settings that every release has. For `python -m benchmarks.campaign`.
name: design

cosmology_defaults: {omega_b: 0.0224, h: 0.68}
design:
  count: 32
  ranges: {Omega_m: [0.27, 0.36], sigma8: [0.75, 0.87], n_s: [0.93, 1.0]}
boxes:
  box: {size: 256, particles: 64}
redshifts: [1, 0.5, 0]
accuracy: rapid
initial: {order: 2, lattice_correction: false, z_start: 24}
products: [power, halos, shapes, correlation]
keep_snapshots: false

emulators:
  pk: {kind: power, column: P_cb}
