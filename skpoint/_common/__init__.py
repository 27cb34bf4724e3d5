"""Small things that every layer needs: types, limits, random numbers, workers, storage."""
