"""Modelica source to FMU."""
