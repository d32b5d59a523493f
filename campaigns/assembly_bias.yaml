# Do old haloes cluster more than young ones of the same mass? See docs/trees.md.
name: assembly_bias

cosmologies:
  planck: planck18
boxes:
  box: {size: 64, particles: 128}
initial: {fixed: true}
keep_snapshots: false

products: [trees, correlation, halo_bias]
trees: {outputs: 48}
samples:
  all: {mass: [1.1e12, 5e12]}
  old: {mass: [1.1e12, 5e12], percentiles: {z_half: [70, 100]}, at_fixed_mass: true}
  young: {mass: [1.1e12, 5e12], percentiles: {z_half: [0, 30]}, at_fixed_mass: true}
