# yaml-language-server: $schema=../workflow/spec.schema.json
# A fit of cosmology and occupation to the clustering and lensing of galaxies: see docs/constraints.md.
name: fit_tutorial

cosmology_defaults: planck18
design: {count: 12, ranges: {Omega_m: [0.25, 0.37], sigma8: [0.7, 0.92]}}
cosmologies:
  centre: {Omega_m: 0.31, sigma8: 0.81}
  mock: {Omega_m: 0.3, sigma8: 0.83, seed: 2}
boxes:
  box: {size: 90, particles: 48}
products: [projected, number_density]
projected: {pi_max: 45}
samples:
  red: {hod: {logM_min: [13.6, 13.9], sigma_logM: 0.1, logM_1: [13.1, 13.7], alpha: 0.8, kappa: 0.5}}
keep_snapshots: false
grids:
  - {cosmologies: [design, mock]}
  - {cosmologies: [centre], realizations: 24}

emulators:
  wp: {kind: projected, column: wp}
  lensing: {kind: projected, column: DeltaSigma}
  density: {kind: number_density}
