#!/bin/bash
# Time a step on 1, 2, 4... ranks, up to all the job's tasks. The tables go to scaling-<job>.md.
#
#     sbatch --ntasks 64 benchmarks/scaling.sh
#
# Submit it from the top of the checkout, with qgfem's environment active. Its arguments go to scaling.py.
# The default mesh needs 16 GB on one rank; give --nx 1024 or --ranks 8 16 32 64 if a node has less.
#SBATCH --job-name=qgfem-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
#SBATCH --output=scaling-%j.md
exec python benchmarks/scaling.py time "$@"
