"""Islands, their placement on ranks, every MPI call, and the launcher."""
