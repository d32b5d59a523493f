# yaml-language-server: $schema=../workflow/spec.schema.json
# Control variates against the plain means of 32 realizations: see docs/validation.md.
name: control_variates

cosmologies:
  planck18: planck18
boxes:
  wide: {size: 500, particles: 64}
  small: {size: 160, particles: 64}
realizations: 32
redshifts: [1, 0]
products: [power, multipoles]
samples: {}
keep_snapshots: false
grids:
  - {boxes: [wide]}
  - boxes: [small]
    redshifts: [0.5]
    samples:
      galaxies: {hod: {logM_min: 13.4, sigma_logM: 0.1, logM_1: 14.2, alpha: 1, kappa: 0.5}}
