# Angular spectra against the sum over the box's modes, and against pyccl.
name: light_cone_check

cosmology_defaults: {omega_b: 0.02237, omega_cdm: 0.12, h: 0.6736, ln10As: 3.044, n_s: 0.9649}
cosmologies:
  massless: {M_nu: 0}
  massive: {M_nu: 0.3}
  thawing: {M_nu: 0, w0: -0.8, wa: -0.3}
boxes:
  box: {size: 1000, particles: 128}
realizations: 2
redshifts: [0.49, 0]    # the first is the middle of a shell
initial: {fixed: true}
keep_snapshots: false

products: [power, lensing_maps, angular_power]
lightcone: {z_max: 1, nside: 256, observer: [[0, 0, 0], [370, 610, 240]]}
