# yaml-language-server: $schema=../workflow/spec.schema.json
# Derivatives against linear theory, and a forecast against the counting of Gaussian modes: see docs/validation.md.
name: forecast_check

cosmology_defaults: planck18
cosmologies:
  fid: {Omega_m: 0.31, sigma8: 0.81, M_nu: 0}
derivatives: {around: fid, steps: {Omega_m: 0.01, sigma8: 0.015, n_s: 0.02, M_nu: 0.1, tau_reio: 0.01}}
boxes:
  box: {size: 1000, particles: 32}
redshifts: [3]
products: [power]
keep_snapshots: false
grids:
  - {cosmologies: [fid], realizations: 400}
  - {cosmologies: [derivatives], realizations: 4}
