# yaml-language-server: $schema=../workflow/spec.schema.json
# Emulators of galaxies against catalogues that are drawn at fresh cosmologies: see docs/validation.md.
name: galaxy_emulator

cosmology_defaults: planck18
design: {count: 16, ranges: {Omega_m: [0.26, 0.36], sigma8: [0.72, 0.9]}}
cosmologies:
  fresh0: {Omega_m: 0.275, sigma8: 0.87}
  fresh1: {Omega_m: 0.34, sigma8: 0.75}
  fresh2: {Omega_m: 0.3, sigma8: 0.78}
boxes:
  box: {size: 160, particles: 128}
products: [projected]
projected: {pi_max: 30}
samples:
  red: {hod: {logM_min: [13.0, 13.3], sigma_logM: 0.15, logM_1: [13.7, 14.3], alpha: [0.8, 1.2], kappa: 0.5}}
grids:
  - {cosmologies: [design], keep_snapshots: false}
  - {cosmologies: [fresh0, fresh1, fresh2]}

emulators:
  wp: {kind: projected, column: wp, sample_noise: keep}
  ds: {kind: projected, column: DeltaSigma, sample_noise: keep}
