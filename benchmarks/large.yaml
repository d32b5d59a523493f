# The largest run that has been tried: about 10 GB of memory, with its products made in memory.
name: large

cosmologies:
  Nonu: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
boxes:
  L2048: {size: 2048, particles: 512}
redshifts: [1, 0]
accuracy: draft
initial: {order: 2, lattice_correction: false, fixed: true}
products: [power]
power: {mesh: 512}
keep_snapshots: false
