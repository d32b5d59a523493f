# yaml-language-server: $schema=../workflow/spec.schema.json
# A Fisher forecast from the power spectrum of matter: see docs/constraints.md.
name: forecast_tutorial

cosmology_defaults: planck18
cosmologies:
  fid: {Omega_m: 0.31, sigma8: 0.81}
derivatives: {around: fid, steps: {Omega_m: 0.01, sigma8: 0.015, n_s: 0.02}}
boxes:
  box: {size: 600, particles: 32}
redshifts: [1]
products: [power]
keep_snapshots: false
grids:
  - {cosmologies: [fid], realizations: 100}
  - {cosmologies: [derivatives], realizations: 4}
