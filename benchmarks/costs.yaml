# Runs that the cost model is checked against: see costs.py.
name: costs
cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  a: {size: 32, particles: 32}
  b: {size: 256, particles: 32}
  c: {size: 64, particles: 64}
  d: {size: 512, particles: 64}
  e: {size: 512, particles: 128}
  f: {size: 1024, particles: 256}
products: [power, halos, shapes, correlation]
grids:
  - {boxes: [a, b, c, d], accuracy: rapid}
  - {boxes: [a, b, c, d, e], accuracy: rapid}
  - {boxes: [c, d, e], accuracy: draft}
  - {boxes: [a, c, d], accuracy: precise}
  - {boxes: [a, b, c, d, e], accuracy: fiducial}
  - {boxes: [a], accuracy: accurate}
  - {boxes: [b], accuracy: reference}
  - {boxes: [f], accuracy: rapid, redshifts: [3]}
