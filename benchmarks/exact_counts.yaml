# xi of matter with the defaults and with the paper's exact counts. `python -m benchmarks.exact_counts` compares them.
name: exact_counts

cosmologies:
  W: {Omega_m: 0.28, Omega_b: 0.045, h: 0.72, n_s: 0.99, sigma8: 0.87, w0: -0.85}
boxes:
  spacing1: {size: 96, particles: 96}
  spacing2: {size: 160, particles: 80}
  spacing4: {size: 256, particles: 64}
  spacing8: {size: 512, particles: 64}
redshifts: [3, 1, 0]
products: [correlation]
samples: {}

grids:
  - {}
  - {correlation: {exact_counts: true}}
