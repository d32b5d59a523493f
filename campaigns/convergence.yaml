# yaml-language-server: $schema=../workflow/spec.schema.json
# Each preset, and then with one thing tightened: softening, steps, opening angle, mesh (at the same cut-off) and split.
name: convergence

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  box: {size: 96, particles: 48}
  tiny: {size: 48, particles: 24}                  # reference costs some fifty times as much as the others

initial: {fixed: true, order: 2, lattice_correction: false, z_start: paper}
redshifts: [3, 1, 0]
grids:
  - {boxes: [box], accuracy: {preset: fiducial}}
  - {boxes: [box], accuracy: {preset: fiducial, softening: 0.0107}}
  - {boxes: [box], accuracy: {preset: fiducial, eta_global: 0.5}}
  - {boxes: [box], accuracy: {preset: fiducial, theta: 0.25}}
  - {boxes: [box], accuracy: {preset: fiducial, mesh_factor: 3, split_cells: 4.5}}
  - {boxes: [box], accuracy: {preset: fiducial, split_cells: 4.5}}

  - {boxes: [box], accuracy: {preset: accurate}}
  - {boxes: [box], accuracy: {preset: accurate, softening: 0.00855}}
  - {boxes: [box], accuracy: {preset: accurate, eta_global: 0.5}}
  - {boxes: [box], accuracy: {preset: accurate, theta: 0.25}}
  - {boxes: [box], accuracy: {preset: accurate, mesh_factor: 3, split_cells: 4.5}}
  - {boxes: [box], accuracy: {preset: accurate, split_cells: 4.5}}

  - {boxes: [tiny], accuracy: {preset: reference}}
  - {boxes: [tiny], accuracy: {preset: reference, softening: 0.00215}}
  - {boxes: [tiny], accuracy: {preset: reference, eta_global: 0.05}}
  - {boxes: [tiny], accuracy: {preset: reference, theta: 0.25}}
  - {boxes: [tiny], accuracy: {preset: reference, mesh_factor: 3, split_cells: 4.5}}
  - {boxes: [tiny], accuracy: {preset: reference, split_cells: 4.5}}

  - {boxes: [box], accuracy: reference}
