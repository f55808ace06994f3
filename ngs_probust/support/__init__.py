"""What every other part uses: errors, argument checks, memory, BLAS threads, the heap and progress."""
