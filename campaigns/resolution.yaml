# yaml-language-server: $schema=../workflow/spec.schema.json
# The phases of nonlinear.yaml with an eighth of its particles, for the convergence of the mass function and of P(k).
name: resolution

cosmologies:
  Nu1: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645, Omega_de: 0.6843, M_nu: 0.06}
boxes:
  box: {size: 256, particles: 128}

initial: {fixed: true, paired: true}
redshifts: [3, 1, 0]
accuracy: fast
products: [power, halos]
