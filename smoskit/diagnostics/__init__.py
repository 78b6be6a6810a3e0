"""What shows that an answer is right: exact solutions, convergence, verification and the paper."""
