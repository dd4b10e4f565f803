"""From Modelica sources to a flat model, by way of Rumoca."""
