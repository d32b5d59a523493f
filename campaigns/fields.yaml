# yaml-language-server: $schema=../workflow/spec.schema.json
# Density grids for a small regression of sigma8: see docs/fields.md.
name: fields

cosmology_defaults: planck18
design: {count: 48, ranges: {sigma8: [0.6, 1.0]}, own_phases: true}
boxes:
  box: {size: 256, particles: 32}
products: [grids]
samples: {}
keep_snapshots: false
