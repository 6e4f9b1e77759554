"""What the input says, checked: kinds, points, readings, instruments, reductions and errors."""
