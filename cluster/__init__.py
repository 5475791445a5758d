"""Where it runs: embedded or existing Ray, resources, job submission and SLURM."""
