within ThermoLoop.Blocks;
block DeadTime "Dead time as a chain of equal lags"
  extends ThermoLoop.Icons.Block;
  parameter ThermoLoop.Units.Time delayTime(min=0) = 1 "Mean delay";
  parameter Integer n(min=1) = 8 "Number of lags; more give a sharper front";
  parameter Real u_nominal = 1 "Typical size of the signal, which scales the solver's tolerance";

  ThermoLoop.Interfaces.RealInput u "Signal"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.RealOutput y "Delayed signal"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
protected
  parameter ThermoLoop.Units.Time tau = max(delayTime, 1e-3)/n "Time constant of one lag";
  Real x[n](each nominal=u_nominal) "Output of each lag";
initial equation
  for i in 1:n loop
    x[i] = u;
  end for;
equation
  tau*der(x[1]) = u - x[1];
  for i in 2:n loop
    tau*der(x[i]) = x[i - 1] - x[i];
  end for;
  y = x[n];
  annotation (
    Icon(graphics={
      Line(points={{-80,-60},{-60,-60},{-60,60},{80,60}}, color={160,160,160}),
      Line(points={{-80,-60},{-10,-60},{10,-50},{30,50},{50,60},{80,60}}, color={0,0,127},
        smooth=Smooth.Bezier)}),
    Documentation(info="<html>
<pre>y = u/(1 + s delayTime/n)^n</pre>
<p>A step arrives after <code>delayTime</code> on average, spread with a standard deviation of
<code>delayTime</code>/sqrt(n), and never overshoots. Unlike the <code>delay</code> operator, the chain keeps its
whole history in ordinary states, so an FMU can save and restore it. A delay of zero is taken as 1 ms.</p>
</html>"));
end DeadTime;
