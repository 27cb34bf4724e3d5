"""Whole paths of a jump process, drawn from its prior or its posterior."""
