"""Ranks, memory, Slurm and signals. This file imports nothing, since some of it runs before MPI starts."""
