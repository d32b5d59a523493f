# yaml-language-server: $schema=../workflow/spec.schema.json
# The paper's production suite: 8 models, 44 runs of 3000^3 particles, 11 redshifts. It needs a supercomputer, and has
# only been planned, never run. The paper does not give its seeds.
name: dq2

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
cosmologies:
  Nonu: {M_nu: 0}
  Nu1: {M_nu: 0.06}
  Nu2: {M_nu: 0.12}
  Nu3: {M_nu: 0.24}
  DE0: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 1}
  DE1: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.01}
  DE2: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.001}
  DE3: {omega_cdm: 0.06753, Omega_de: 0.8, w0: -0.6, cs2: 0.0001}
boxes:
  L1000: {size: 1000, particles: 3000}
  L2000: {size: 2000, particles: 3000}
  L4000: {size: 4000, particles: 3000}

# z = 4^(i/10) - 1
redshifts: [3, 2.482202, 2.031433, 1.639016, 1.297397, 1, 0.741101, 0.515717, 0.319508, 0.148698, 0]
accuracy: fiducial
initial: {order: 2, lattice_correction: false, z_start: paper}
products: [power, halos, shapes, correlation]

grids:                                             # a seed for each box, or they would share their random numbers
  - {cosmologies: [Nonu, Nu1, Nu2, Nu3], boxes: [L1000], realizations: 3, seed: 1}
  - {cosmologies: [Nonu, Nu1, Nu2, Nu3], boxes: [L2000], realizations: 3, seed: 2}
  - {cosmologies: [Nonu, Nu1, Nu2, Nu3], boxes: [L4000], realizations: 4, seed: 3}
  - {cosmologies: [DE0, DE1, DE2, DE3], boxes: [L4000], realizations: 1, seed: 3}
