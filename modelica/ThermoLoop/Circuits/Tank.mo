within ThermoLoop.Circuits;
model Tank "A full, stratified tank"
  parameter ThermoLoop.Circuits.Liquids.Liquid liquid "The liquid" annotation (choicesAllMatching=true);
  parameter Integer n(min=1) = 10 "Number of layers";
  parameter ThermoLoop.Units.Volume V(min=1e-6) = 1 "Volume";
  parameter ThermoLoop.Units.Pressure p(min=0) = 3e5 "Pressure at its ports";
  parameter ThermoLoop.Units.ThermalConductance UA(min=1e-9) = 2 "Heat loss per kelvin";
  parameter ThermoLoop.Units.ThermalConductance K(min=0) = 1 "Conductance from top to bottom";
  parameter ThermoLoop.Units.Time mixingTime(min=1e-3) = 60 "In which a layer mixes with one above that is 1 K colder";
  parameter ThermoLoop.Units.Temperature_degC T_start = 20 "Temperature at the start, or a guess of the steady one";
  parameter Boolean steadyStart = false "Whether to start in steady state" annotation (Evaluate=true);

  ThermoLoop.Interfaces.FluidPort sourceTop "From the heat source"
    annotation (Placement(transformation(extent={{-70,70},{-50,90}})));
  ThermoLoop.Interfaces.FluidPort sourceBottom "To the heat source"
    annotation (Placement(transformation(extent={{-70,-90},{-50,-70}})));
  ThermoLoop.Interfaces.FluidPort loadTop "To the load"
    annotation (Placement(transformation(extent={{50,70},{70,90}})));
  ThermoLoop.Interfaces.FluidPort loadBottom "From the load"
    annotation (Placement(transformation(extent={{50,-90},{70,-70}})));
  ThermoLoop.Interfaces.HeatPort heatPort "The surroundings. Left open, no heat is lost"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
  ThermoLoop.Interfaces.RealOutput T_top(unit="degC", nominal=100)
    "Top layer" annotation (Placement(transformation(extent={{100,30},{120,50}})));
  ThermoLoop.Interfaces.RealOutput T_bottom(unit="degC", nominal=100)
    "Bottom layer" annotation (Placement(transformation(extent={{100,-50},{120,-30}})));

  ThermoLoop.Units.Temperature_degC T[n](each start=T_start, each nominal=100) "Layers, from the top down";
  ThermoLoop.Units.Energy E "Heat held above 0 degC";
protected
  parameter Real C(unit="J/K") = liquid.rho*liquid.cp*V/n "Heat capacity of a layer";
  ThermoLoop.Units.MassFlowRate m_down "Flow from layer to layer";
  ThermoLoop.Units.Power H[n + 1] "Energy flow downwards, at the top of each layer and at the bottom";
initial equation
  for i in 1:n loop
    if steadyStart then
      der(T[i]) = 0;
    else
      T[i] = T_start;
    end if;
  end for;
equation
  sourceTop.p = p;
  sourceBottom.p = p;
  loadTop.p = p;
  loadBottom.p = p;
  sourceTop.h_outflow = liquid.cp*T[1];
  loadTop.h_outflow = liquid.cp*T[1];
  sourceBottom.h_outflow = liquid.cp*T[n];
  loadBottom.h_outflow = liquid.cp*T[n];
  T_top = T[1];
  T_bottom = T[n];

  m_down = sourceTop.m_flow + loadTop.m_flow;
  H[1] = semiLinear(sourceTop.m_flow, inStream(sourceTop.h_outflow), sourceTop.h_outflow)
    + semiLinear(loadTop.m_flow, inStream(loadTop.h_outflow), loadTop.h_outflow);
  H[n + 1] = -semiLinear(sourceBottom.m_flow, inStream(sourceBottom.h_outflow), sourceBottom.h_outflow)
    - semiLinear(loadBottom.m_flow, inStream(loadBottom.h_outflow), loadBottom.h_outflow);
  for i in 2:n loop
    H[i] = liquid.cp*semiLinear(m_down, T[i - 1], T[i]) + K*n*(T[i - 1] - T[i])
      - C*max(T[i] - T[i - 1], 0)^2/mixingTime "Flow, conduction and buoyancy";
  end for;
  for i in 1:n loop
    C*der(T[i]) = H[i] - H[i + 1] + UA/n*(heatPort.T - 273.15 - T[i]) "Energy balance";
  end for;
  heatPort.Q_flow = UA*(heatPort.T - 273.15 - sum(T)/n);
  E = C*sum(T);

  assert(abs(m_down + sourceBottom.m_flow + loadBottom.m_flow) <= 1e-6*(1 + abs(m_down)),
    getInstanceName() + " is full, so as much must leave it as enters");
  assert(min(T) >= liquid.T_min, "The liquid in " + getInstanceName() + " is too cold: " + String(min(T)) + " degC");
  assert(max(T) <= liquid.T_max, "The liquid in " + getInstanceName() + " is too hot: " + String(max(T)) + " degC");
  annotation (
    Icon(graphics={
      Rectangle(extent={{-60,100},{60,0}}, lineColor={60,60,60}, fillColor={235,130,110}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-60,0},{60,-100}}, lineColor={60,60,60}, fillColor={130,170,235}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The source and the load each have a port in the top layer and one in the bottom layer, and any may be left open. The
difference of their flows moves the layers up or down. A layer that is warmer than the one above mixes with it. The tank
is also the expansion vessel of its circuits: it sets their pressure.</p>
</html>"));
end Tank;
