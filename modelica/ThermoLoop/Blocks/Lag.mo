within ThermoLoop.Blocks;
block Lag "First-order lag with unit gain"
  extends ThermoLoop.Icons.Block;
  parameter ThermoLoop.Units.Time tau(min=1e-6) = 1 "Time constant";
  parameter Real u_nominal = 1 "Typical size of the signal, which scales the solver's tolerance";

  ThermoLoop.Interfaces.RealInput u "Signal"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.RealOutput y(nominal=u_nominal) "Lagged signal"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
initial equation
  y = u;
equation
  tau*der(y) = u - y;
  annotation (
    Icon(graphics={
      Line(points={{-80,-60},{-60,0},{-30,40},{10,56},{80,60}}, color={0,0,127}, smooth=Smooth.Bezier)}),
    Documentation(info="<html><pre>tau dy/dt = u - y</pre><p>It starts at y = u.</p></html>"));
end Lag;
