# A light cone with no snapshot: shells, lensing, their spectra, and a survey of clusters' galaxies. See docs/light_cones.md.
name: sky

cosmologies:
  planck: planck18
boxes:
  box: {size: 600, particles: 128}
redshifts: [0]
initial: {fixed: true}
keep_snapshots: false

products: [shells, lensing_maps, angular_power, sky_galaxies]
lightcone: {z_max: 0.6, nside: 256}
trees: {outputs: 24, z_first: 1}
lensing_maps:
  sources:
    plane: 0.6
    survey: {z: [0.1, 0.4, 0.6], n: [0, 1, 0]}
    cmb: cmb
samples:
  bright: {hod: {logM_min: 14.7, sigma_logM: 0.15, logM_1: 14.3, alpha: 1, kappa: 0.5}}
