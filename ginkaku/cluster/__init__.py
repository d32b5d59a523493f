"""Running on Slurm: the site, the tries of a task, and what we change in the executor. It knows no plan."""
