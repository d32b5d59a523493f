# yaml-language-server: $schema=../workflow/spec.schema.json
# Eight small simulations: two or three minutes on two cores. Copy this file and edit it; docs/spec.md lists every key.
name: quickstart

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645}
cosmologies:
  Nu1: {Omega_de: 0.6843, M_nu: 0.06}              # the paper's fiducial model; h follows from Omega_de
  W: {h: 0.70, M_nu: 0, w0: -0.9, wa: 0.1, cs2: 1}

boxes:                                             # side in Mpc/h; particles along a side
  small: {size: 128, particles: 64}
  large: {size: 300, particles: 90}                # wide enough for the acoustic peak

realizations: 2                                    # realization i has the same phases in every cosmology
seed: 1
initial: {fixed: true}                             # every mode has its mean power, which lessens the noise
samples:
  clusters: {density: 2e-5}                        # in (h/Mpc)^3; `ginkaku plan` gives the range that can be trusted

grids:
  - {boxes: [small], redshifts: [1, 0], products: [power, halos]}
  - {boxes: [large], redshifts: [0], products: [power, halos, correlation]}
