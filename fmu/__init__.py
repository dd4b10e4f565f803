"""Modelica to FMU, and any FMU as a plant that can be stepped."""
