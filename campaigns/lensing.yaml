# yaml-language-server: $schema=../workflow/spec.schema.json
# Halo clustering and lensing with errors, to compare with Dark Emulator. About an hour of CPU.
name: lensing

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  box: {size: 256, particles: 192}
realizations: 6
seed: 2
initial: {fixed: true, order: 2, lattice_correction: false, z_start: paper}
accuracy: rapid

products: [projected, correlation]
projected: {pi_max: 128}                         # the whole line of sight, as the emulator has it
correlation: {mesh_cb_cb: 256, mesh_halo_cb: 256}
grids:
  - halos: {correction: dq1, satellites: dq1}    # the emulator's rules
  - halos: {correction: dq2, satellites: dq2}
