"""How work is run: compiled kernels, SIMD vectors, threads and MPI ranks."""
