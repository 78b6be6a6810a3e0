"""Gives what shows that an answer is right: exact solutions, convergence, verification and the paper."""
