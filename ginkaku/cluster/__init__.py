"""Running on Slurm: the site, the tries of a task, and our changes to the executor. Nothing here knows the plan."""
