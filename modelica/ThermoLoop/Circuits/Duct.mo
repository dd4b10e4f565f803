within ThermoLoop.Circuits;
partial model Duct "A row of cells through which a liquid flows"
  parameter ThermoLoop.Circuits.Liquids.Liquid liquid "The liquid" annotation (choicesAllMatching=true);
  parameter Integer n(min=1) = 20 "Number of cells";
  parameter ThermoLoop.Units.MassFlowRate m_nominal(min=1e-6) = 6 "A usual flow";
  parameter ThermoLoop.Units.Pressure dp_nominal(min=0) = 1e4 "Pressure drop at that flow";
  parameter ThermoLoop.Units.Temperature_degC T_start = 20 "Temperature at the start, or a guess of the steady one";
  parameter Boolean steadyStart = false "Whether to start in steady state" annotation (Evaluate=true);

  ThermoLoop.Interfaces.FluidPort inlet "Where the liquid usually enters"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  ThermoLoop.Interfaces.FluidPort outlet "Where it usually leaves"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC", nominal=100)
    "Temperature at the outlet" annotation (Placement(transformation(extent={{100,-70},{120,-50}})));

  ThermoLoop.Units.Temperature_degC T[n](each start=T_start, each nominal=100) "Cells, from inlet to outlet";
  ThermoLoop.Units.Energy E "Heat held above 0 degC";
protected
  // The component that extends this one gives an equation for each of these two.
  Real C(unit="J/K") "Heat capacity of all the cells";
  ThermoLoop.Units.Power Q[n] "Heat into each cell";

  ThermoLoop.Units.TemperatureDifference rise[n] "Change of temperature across each cell";
  ThermoLoop.Units.Power H[n + 1] "Enthalpy flow towards the outlet, at the ends of the cells";
initial equation
  for i in 1:n loop
    if steadyStart then
      der(T[i]) = 0;
    else
      T[i] = T_start;
    end if;
  end for;
equation
  inlet.m_flow + outlet.m_flow = 0 "Mass balance";
  inlet.p - outlet.p = dp_nominal*inlet.m_flow*abs(inlet.m_flow)/m_nominal^2;
  inlet.h_outflow = liquid.cp*T[1];
  outlet.h_outflow = liquid.cp*T[n];
  T_out = T[n];

  rise[1] = 0;
  for i in 2:n loop
    rise[i] = ThermoLoop.Math.limitedSlope(T[i] - T[i - 1], T[min(i + 1, n)] - T[i], 0.01);
    H[i] = liquid.cp*semiLinear(inlet.m_flow, T[i - 1] + rise[i - 1]/2, T[i] - rise[i]/2);
  end for;
  H[1] = semiLinear(inlet.m_flow, inStream(inlet.h_outflow), inlet.h_outflow);
  H[n + 1] = semiLinear(inlet.m_flow, outlet.h_outflow, inStream(outlet.h_outflow));
  for i in 1:n loop
    C/n*der(T[i]) = H[i] - H[i + 1] + Q[i] "Energy balance";
  end for;
  E = C*sum(T)/n;
  assert(min(T) >= liquid.T_min, "The liquid in " + getInstanceName() + " is too cold: " + String(min(T)) + " degC");
  assert(max(T) <= liquid.T_max, "The liquid in " + getInstanceName() + " is too hot: " + String(max(T)) + " degC");
  annotation (
    Icon(graphics={
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The cells exchange enthalpy by a second-order upwind scheme with a limiter, which keeps a front steep and does not
overshoot. To make a component of it, give its heat capacity <code>C</code> and the heat <code>Q</code> into each cell.</p>
</html>"));
end Duct;
