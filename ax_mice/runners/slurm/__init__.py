"""Run jobs on Slurm: submitit submits them, and Slurm's own commands say what became of them."""
