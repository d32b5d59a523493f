# yaml-language-server: $schema=../workflow/spec.schema.json
# The bispectrum against tree level and a finer run, and the signatures of f_NL: see docs/validation.md.
name: bispectrum_check

cosmology_defaults: planck18
cosmologies:
  gaussian: {}
  plus: {f_NL: 100}
  minus: {f_NL: -100}
boxes:
  wide: {size: 2000, particles: 64}
  coarse: {size: 256, particles: 64}
  fine: {size: 256, particles: 128}
  halos: {size: 600, particles: 128}
initial: {fixed: true}
products: [bispectrum]
samples: {}
keep_snapshots: false
grids:
  - {boxes: [wide], redshifts: [1], realizations: 4, initial: {paired: true}, bispectrum: {redshift_space: false}}
  - cosmologies: [gaussian]
    boxes: [coarse, fine]
    redshifts: [3, 1, 0]
    bispectrum: {bins: [0.012, 0.061, 0.11, 0.16, 0.21, 0.258, 0.307, 0.356, 0.405]}
  - cosmologies: [plus, minus]
    boxes: [halos]
    realizations: 10
    products: [grids]
    density_grids: {mesh: 16}
    samples: {halos: {mass: 2e14}}
