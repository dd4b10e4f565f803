"""A Modelica model that belongs to a controller, apart from the plant."""
