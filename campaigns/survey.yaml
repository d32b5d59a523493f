# yaml-language-server: $schema=../workflow/spec.schema.json
# All that a survey observes, and no snapshot kept: about two minutes of CPU. docs/surveys.md goes on to a plot.
name: survey

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  box: {size: 120, particles: 96}
realizations: 2
initial: {fixed: true}
redshifts: [0.5]
accuracy: rapid

products: [halo_properties, subsample, multipoles, correlation_multipoles, projected, alignment_power]
samples:
  groups: {density: 3.16e-4}
  red: {hod: {logM_min: 13.1, sigma_logM: 0.3, logM_1: 14.0, alpha: 1, kappa: 0.5}}
keep_snapshots: false
