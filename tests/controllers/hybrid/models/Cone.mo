model Cone "Conical tank: its gain and time constant grow many times over with the level"
  input Real inflow(start=1) "Manipulated";
  input Real spill(start=0) "A second feed";
  output Real level(start=1);
  output Real outflow;
  parameter Real drain = 1;
initial equation
  level = max((inflow + spill)/drain, 0.1)^2;
equation
  outflow = drain*sqrt(max(level, 1e-6));
  (5 + 10*level^2)*der(level) = inflow + spill - outflow;
end Cone;
