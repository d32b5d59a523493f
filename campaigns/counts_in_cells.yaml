# yaml-language-server: $schema=../workflow/spec.schema.json
# An analysis of your own, made before the snapshots are dropped: see docs/analyses.md.
cosmologies:
  low: {preset: planck18, sigma8: 0.7}
  high: {preset: planck18, sigma8: 0.9}
boxes:
  box: {size: 96, particles: 48}
realizations: 2
redshifts: [1, 0]
accuracy: rapid
keep_snapshots: false

analyses:
  density_pdf:
    function: counts_in_cells.py:density_pdf
    needs: [halos]
    settings: {cell: 8}
    all_ranks: true
