# The paper's four products at its eleven redshifts, and `projected`. For `python -m benchmarks.campaign`.
name: analysis

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  L256: {size: 256, particles: 128}
redshifts: [3, 2.482202, 2.031433, 1.639016, 1.297397, 1, 0.741101, 0.515717, 0.319508, 0.148698, 0]
accuracy: rapid
initial: {order: 2, lattice_correction: false, z_start: 24}
products: [power, halos, shapes, correlation, projected]
samples:
  halos: {density: 3.0e-4}
