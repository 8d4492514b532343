"""What the methods stand on: the split problem, block solves, convergence and options."""
