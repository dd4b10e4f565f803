"""A Modelica model's equations as compiled C that gives trajectories with their derivatives."""
