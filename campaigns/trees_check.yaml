# Mean histories against Fakhouri et al. (2010), and against the eight times finer run of assembly_bias.yaml.
name: trees_check

cosmologies:
  planck: planck18
boxes:
  coarse: {size: 64, particles: 64}
  large: {size: 200, particles: 128}
redshifts: [1, 0]
initial: {fixed: true}
keep_snapshots: false
products: [trees]
grids:
  - {boxes: [coarse], redshifts: [0], trees: {outputs: 48}}
  - {boxes: [large], products: [trees, halo_bias]}
