# Settings around the `fast` preset, beside converged runs of the same initial conditions; see accuracy_scan.py.
name: accuracy-scan
cosmologies:
  Nonu: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
boxes:
  spacing0.5: {size: 32, particles: 64}
  spacing1: {size: 64, particles: 64}
  spacing2: {size: 128, particles: 64}
  spacing4: {size: 256, particles: 64}
realizations: 3
redshifts: [3, 1, 0]
grids:
  - accuracy: {timesteps: individual, eta_tree: 0.025, eta_pm: 0.1, max_step: 0.02, split_cells: 6, theta: 0.3}
  - accuracy: fast
  - accuracy: {preset: fast, eta_tree: 0.24}
    boxes: [spacing0.5, spacing1]
  - accuracy: {preset: fast, eta_pm: 0.4, max_step: 0.1}
    boxes: [spacing2]
  - accuracy: {preset: fast, mesh_factor: 1, split_cells: 2.3}
    boxes: [spacing2]
  - accuracy: {preset: fast, mesh_shift: false}
    boxes: [spacing2]
  # Converged as well: it shows how far two good runs of so small a box drift apart by chance.
  - accuracy: {timesteps: individual, eta_tree: 0.024, eta_pm: 0.095, max_step: 0.019, split_cells: 6, theta: 0.3}
    boxes: [spacing1]
