# Snakemake reads this beside the Snakefile, whatever other profile is named.
keep-going: true  # one run that fails is no reason to stop the others
scheduler: ginkaku  # finishes a run before it begins the next
