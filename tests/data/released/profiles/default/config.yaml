# Snakemake reads this beside the Snakefile, whatever other profile is named.
keep-going: true  # one run that fails is no reason to stop the others
