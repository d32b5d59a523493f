# snakemake --profile cluster
# Each job's ranks, threads, memory and time come from the cost model, or from a box's `resources` in the spec.
executor: slurm
jobs: 100                          # in the queue at once
cores: 4                           # the most that a group of small jobs takes
retries: 5                         # a simulation that is cancelled or out of time goes on from its checkpoint
latency-wait: 60                   # seconds for a file to show on another node
slurm-status-command: squeue       # with sacct, Snakemake does not notice a job that was cancelled

default-resources:
  # This starts the MPI that is installed with GINKAKU. For your site's own, such as Open MPI:
  #   launcher: env MPI4PY_LIBMPI=libmpi.so.40 srun --mpi=pmix
  launcher: srun --mpi=pmi2
  # slurm_account: my-project
  # slurm_partition: my-partition
