# yaml-language-server: $schema=../workflow/spec.schema.json
# Emulators of galaxies against drawn catalogues and Dark Emulator, and fits of mocks: see docs/validation.md.
name: galaxy_check

cosmology_defaults: planck18
design: {count: 32, ranges: {Omega_m: [0.24, 0.38], sigma8: [0.68, 0.94]}}
cosmologies:
  centre: {Omega_m: 0.31, sigma8: 0.81}
  mock: {Omega_m: 0.3, sigma8: 0.83, seed: 2}
boxes:
  box: {size: 140, particles: 80}
redshifts: [0.25, 0]
products: [projected, multipoles, number_density]
projected: {pi_max: 30}
multipoles: {mesh: 32}
samples:
  red: {hod: {logM_min: [13.5, 13.8], sigma_logM: 0.15, logM_1: [13.7, 14.3], alpha: [0.8, 1.2], kappa: 0.5}}
keep_snapshots: false
grids:
  - {cosmologies: [design]}
  - {cosmologies: [centre], realizations: 40}
  - cosmologies: [mock]
    realizations: 24
    redshifts: [0]
    products: [projected, number_density]
    keep_snapshots: true
    samples:
      red: {hod: {logM_min: 13.63, sigma_logM: 0.15, logM_1: 14.02, alpha: 1.03, kappa: 0.5}}
  - cosmologies: [mock]                          # as Dark Emulator has it
    realizations: 24
    redshifts: [0]
    products: [projected]
    keep_snapshots: true
    halos: {correction: dq1, satellites: dq1}
    projected: {pi_max: 70}

emulators:
  wp: {kind: projected, column: wp}
  ds: {kind: projected, column: DeltaSigma}
  n: {kind: number_density}
  p0: {kind: multipoles, column: P0}
