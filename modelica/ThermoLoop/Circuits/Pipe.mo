within ThermoLoop.Circuits;
model Pipe "A pipe, with its transport delay and heat loss"
  extends ThermoLoop.Circuits.Duct;
  parameter ThermoLoop.Units.Length L(min=1e-3) = 50 "Length";
  parameter ThermoLoop.Units.Length D(min=1e-4) = 0.08 "Bore";
  parameter Real U(unit="W/(m.K)", min=1e-9) = 0.5 "Heat loss per metre and kelvin";
  ThermoLoop.Interfaces.HeatPort heatPort "The surroundings. Left open, no heat is lost"
    annotation (Placement(transformation(extent={{-10,30},{10,50}})));
equation
  C = liquid.rho*liquid.cp*L*3.141592653589793*D^2/4;
  for i in 1:n loop
    Q[i] = U*L/n*(heatPort.T - 273.15 - T[i]);
  end for;
  heatPort.Q_flow = sum(Q);
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,30},{100,-30}}, lineColor={60,60,60}, fillColor={170,210,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>A change at the inlet reaches the outlet when the flow has filled the pipe once, however the flow varies or stops
meanwhile. The cells round the front a little, and more cells make it steeper. The wall holds no heat.</p>
</html>"));
end Pipe;
