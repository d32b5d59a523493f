# yaml-language-server: $schema=../workflow/spec.schema.json
# Are an emulator's errors honest? One design on four sets of phases, against the mean of fresh realizations.
name: emulator_errors

cosmology_defaults: {omega_b: 0.0224, omega_cdm: 0.12, h: 0.68, n_s: 0.96}
design: {count: 6, ranges: {sigma8: [0.7, 0.9]}}
cosmologies:
  fresh: {sigma8: 0.83}
boxes:
  box: {size: 1000, particles: 64}
redshifts: [1, 0]
products: [power, multipoles]
multipoles: {mesh: 64}
samples: {}
keep_snapshots: false

grids:
  - {cosmologies: [design], seed: 11}
  - {cosmologies: [design], seed: 12}
  - {cosmologies: [design], seed: 13}
  - {cosmologies: [design], seed: 14}
  - {cosmologies: [fresh], seed: 20, realizations: 8, initial: {fixed: true, paired: true}}

emulators:
  P_11: {kind: power, select: {seed: 11}}
  P_12: {kind: power, select: {seed: 12}}
  P_13: {kind: power, select: {seed: 13}}
  P_14: {kind: power, select: {seed: 14}}
  P0_11: {kind: multipoles, select: {seed: 11}}
  P0_12: {kind: multipoles, select: {seed: 12}}
  P0_13: {kind: multipoles, select: {seed: 13}}
  P0_14: {kind: multipoles, select: {seed: 14}}
