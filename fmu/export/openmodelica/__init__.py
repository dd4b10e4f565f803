"""The route through an installed OpenModelica."""
