# What your cluster offers. Jobs are made to fit it, and one that cannot is refused before anything is submitted.
# `ginkaku check-cluster campaign.yaml` checks this file against Slurm, and with --write-site fills in a partition.

# partitions:                      # a job goes to the first that takes it; cores and memory are those of a node
#   - {name: shared, cores: 128, memory_gb: 250, max_nodes: 1, hours: 24}
#   - {name: standard, cores: 128, memory_gb: 250, min_nodes: 2, max_nodes: 256, hours: 24}
# scratch_gb: 100000               # runs take turns, so that the campaign never has more than this on disk
# runs_per_job: 128                # small runs that share one allocation, side by side
# disk_gb_per_second: 5            # what one large job can read or write
