# yaml-language-server: $schema=../workflow/spec.schema.json
# A far wider space than any survey needs: see docs/validation.md.
design:
  count: 128
  ranges: {Omega_m: [0.1, 0.6], Omega_b: [0.02, 0.08], h: [0.5, 0.9], n_s: [0.8, 1.2], sigma8: [0.5, 1.2],
           M_nu: [0, 1], w0: [-1.5, -0.5], wa: [-0.5, 0.45], Omega_k: [-0.1, 0.1]}
cosmologies:   # some corners of that space
  corner-1: {Omega_m: 0.1, Omega_b: 0.02, h: 0.5, n_s: 0.8, sigma8: 1.2, M_nu: 0, w0: -1.5, wa: -0.5, Omega_k: -0.1}
  corner-2: {Omega_m: 0.1, Omega_b: 0.02, h: 0.9, n_s: 1.2, sigma8: 1.2, M_nu: 1, w0: -0.5, wa: 0.45, Omega_k: 0.1}
  corner-3: {Omega_m: 0.6, Omega_b: 0.02, h: 0.9, n_s: 1.2, sigma8: 1.2, M_nu: 0, w0: -1.5, wa: 0.45, Omega_k: 0.1}
  corner-4: {Omega_m: 0.6, Omega_b: 0.08, h: 0.9, n_s: 0.8, sigma8: 0.5, M_nu: 1, w0: -0.5, wa: -0.5, Omega_k: -0.1}
  corner-5: {Omega_m: 0.1, Omega_b: 0.02, h: 0.5, n_s: 0.8, sigma8: 0.5, M_nu: 1, w0: -0.5, wa: 0.45, Omega_k: -0.1}
boxes:
  dense: {size: 32, particles: 24}
  wide: {size: 360, particles: 24}
redshifts: [1, 0]
products: [linear]
initial: {fixed: true}
grids:
  - {}
  - boxes: [dense]
    cosmologies: &extremes   # with points that have the least or the most of some parameter
      [corner-1, corner-3, corner-4, design-0002, design-0003, design-0004, design-0009, design-0017, design-0024,
       design-0047, design-0048, design-0049, design-0054, design-0061, design-0064, design-0065, design-0072,
       design-0073, design-0126]
    redshifts: [0]
    products: [shapes]
  # These have grown so slowly that the paper's rule would start them before z = 600.
  - {boxes: [dense], cosmologies: &slow [corner-2, corner-5], redshifts: [0], products: [shapes], initial: {z_start: 100}}
  - &wide {boxes: [wide], cosmologies: *extremes, redshifts: [0], products: [correlation, response], delta_b: [0, 0.1],
           halos: {profile_radius: 10}}
  - {<<: *wide, cosmologies: *slow}
