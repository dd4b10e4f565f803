"""Measures of a loop: its margins, its step response, and whether it has settled."""
