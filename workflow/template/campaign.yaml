# A GINKAKU campaign. `ginkaku plan campaign.yaml` checks it and shows what it will cost.
name: campaign                                     # results go to results/<name>

cosmology_defaults: {omega_b: 0.02225, omega_cdm: 0.1198, ln10As: 3.094, n_s: 0.9645}   # omega is Omega h^2
cosmologies:                                       # or the path of a table with a row for each
  Nu1: {Omega_de: 0.6843, M_nu: 0.06}              # give Omega_de or h; M_nu is in eV
  # W: {h: 0.70, w0: -0.9, wa: 0.1, cs2: 1}
  # Quijote: {Omega_m: 0.3175, Omega_b: 0.049, h: 0.6711, n_s: 0.9624, sigma8: 0.834}
  # Planck: planck18

# design:                                          # further cosmologies, for training an emulator
#   method: sobol                                  # which can be extended later; or latin_hypercube
#   count: 16
#   ranges: {omega_cdm: [0.10, 0.14], h: [0.6, 0.8], w0: [-1.2, -0.8]}

boxes:
  small: {size: 256, particles: 64}                # side in Mpc/h; particles along a side
  # large:
  #   size: 1024
  #   particles: 512
  #   resources: {ranks: 64, threads: 1, memory_gb: 60, hours: 4}   # any of these, in place of the cost model's

realizations: 2                                    # realization i has the same phases in every cosmology
seed: 1
redshifts: [1, 0]
accuracy: rapid                                    # or draft, precise, or the paper's fiducial
# initial: {fixed: true, paired: true}             # less noise in means, but no covariances
# delta_b: [-0.2, 0, 0.2]                          # separate universes

products: [power, halos]                           # also shapes, correlation, multipoles, projected, ... which can be added later
# samples:                                         # of haloes or galaxies, for the two-point products
#   groups: {density: 3.16e-4}
# analyses:                                        # your own: a function that makes a table from each snapshot
#   slabs: {function: "mine.py:slabs", needs: [halos], settings: {count: 4}}
# emulators:                                       # over the parameters of a design, and redshift
#   pk: {kind: power, column: P_cb}
# keep_snapshots: [0]                              # drop the others once their products exist; false drops all
# checkpoint_minutes: 30
