# yaml-language-server: $schema=../workflow/spec.schema.json
# What the lattice costs at the paper's lowest resolution, and what 3LPT and the correction win back.
name: lattice

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  coarse: {size: 85, particles: 64}
  fine: {size: 85, particles: 128}
  finest: {size: 85, particles: 192}

seed: 2
initial: {fixed: true, modes_of: 64}               # all have the same modes
redshifts: [3, 1, 0]
accuracy: fast
grids:
  - {boxes: [coarse]}
  - {boxes: [coarse], initial: {order: 3}}
  - {boxes: [coarse], initial: {lattice_correction: true}}
  - {boxes: [coarse, fine], initial: {order: 3, lattice_correction: true}}
  - {boxes: [fine, finest], redshifts: [3]}
