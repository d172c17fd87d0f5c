"""What every package uses: errors, limits, arrays, quoting, interrupts and compiling."""
