# Runs whose files the cost model's disk is fitted to: see costs.py.
name: disk
cosmology_defaults: {omega_b: 0.02225, n_s: 0.9645}
cosmologies:
  Nu1: {omega_cdm: 0.1198, ln10As: 3.094, Omega_de: 0.6843, M_nu: 0.06}
  Low: {omega_cdm: 0.10, ln10As: 2.8, h: 0.74, M_nu: 0.3, w0: -0.8}
boxes:
  a: {size: 24, particles: 64}
  b: {size: 64, particles: 64}
  c: {size: 128, particles: 64}
  d: {size: 256, particles: 64}
  e: {size: 512, particles: 64}
  g: {size: 48, particles: 96}
redshifts: [3, 1, 0]
keep_snapshots: false
products: [halos, shapes]
grids:
  - {cosmologies: [Nu1]}
  - {cosmologies: [Low], boxes: [b, c], products: [power, halos, shapes, correlation]}
