within ThermoLoop.CFB.Components;
model FeedPump "Flow-controlled pump with the feedwater heaters behind it"
  import ThermoLoop.Units;
  parameter Units.SpecificEnergy_MJ h_feed = 0.9 "Enthalpy of the feedwater";
  parameter Units.Time tau(min=1e-3) = 10 "Lag of the flow control (assumed)";

  ThermoLoop.Interfaces.RealInput demand(unit="kg/s") "Flow asked for"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.CFB.Interfaces.Outlet outlet "Feedwater"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Units.MassFlowRate m_flow(start=500, nominal=500) "Flow delivered";
initial equation
  m_flow = demand;
equation
  tau*der(m_flow) = demand - m_flow;
  outlet.m_flow = -m_flow;
  outlet.h = h_feed;
  annotation (
    Icon(graphics={
      Line(points={{-100,0},{100,0}}, color={0,127,255}),
      Ellipse(extent={{-70,70},{70,-70}}, lineColor={60,60,60}, fillColor={215,235,255},
        fillPattern=FillPattern.Solid),
      Polygon(points={{-35,60},{70,0},{-35,-60},{-35,60}}, lineColor={0,127,255}, fillColor={0,127,255},
        fillPattern=FillPattern.Solid),
      Text(extent={{-150,120},{150,80}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html><pre>tau dm/dt = demand - m</pre>
<p>The pump delivers this flow against any pressure, at a constant enthalpy.</p></html>"));
end FeedPump;
