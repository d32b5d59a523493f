# snakemake --profile cluster
# Each job's ranks, threads, memory and time come from the cost model, or from a box's `resources` in the spec.
# Describe your nodes and their limits in site.yaml, and try both files with `ginkaku check-cluster campaign.yaml`.
executor: ginkaku                  # submits to Slurm
jobs: 100                          # in the queue at once
cores: 4                           # the most threads of a rule of your own
retries: 5                         # of a job that fails; a refused submission and a planned stop cost none
latency-wait: 60                   # seconds for a file to show on another node
rerun-incomplete: true             # of rules of your own, if Snakemake was killed while they ran

default-resources:
  # This starts the MPI that is installed with GINKAKU. For your site's own, such as Open MPI:
  #   launcher: env MPI4PY_LIBMPI=libmpi.so.40 srun --mpi=pmix
  launcher: srun --mpi=pmi2
  # slurm_account: my-project
  # slurm_partition: my-partition  # unless site.yaml names the partitions
