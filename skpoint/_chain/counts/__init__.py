"""Count matrices: the chance of each number of arrivals jointly with the chain's end state."""
