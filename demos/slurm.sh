#!/bin/bash
# A run that outlasts the queue's time limit: it stops with a checkpoint, and submits itself again.
#
#     sbatch demos/slurm.sh case1 --nx 1024 --filter none --time-scheme coupled --out runs/fine
#
# Activate qgfem's environment first. Set the resources here, since options of sbatch last one job only.
#SBATCH --job-name=qgfem
#SBATCH --ntasks=32
#SBATCH --time=12:00:00
STOP_AFTER=${STOP_AFTER:-11:45:00} # leaves time for the checkpoint

mpirun -n "$SLURM_NTASKS" python -m qgfem.run "$@" --resume --max-wall-time "$STOP_AFTER"
status=$?
if [ $status -eq 75 ]; then # out of time; a failure or scancel ends the chain
    exec sbatch "$0" "$@"
fi
exit $status
