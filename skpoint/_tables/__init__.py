"""From a user's table to checked, sorted arrays, and from results back to its rows."""
