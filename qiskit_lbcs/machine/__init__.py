"""This computer: compiled kernels, threads, memory limits and progress bars."""
