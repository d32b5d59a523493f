# yaml-language-server: $schema=../workflow/spec.schema.json
# Growth-only responses to a mode that is longer than the box.
name: separate_universe

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843}
cosmologies:
  EdS: {Omega_de: 0}
  Nu1: {M_nu: 0.06}
boxes:
  box: {size: 2000, particles: 64}

delta_b: [-0.4, -0.2, 0, 0.2, 0.4]
initial: {fixed: true, paired: true}
redshifts: [1, 0]
accuracy: fast
products: [response]
