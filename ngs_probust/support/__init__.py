"""What every other part uses: errors, argument checks, memory, threads and progress."""
