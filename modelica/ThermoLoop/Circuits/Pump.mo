within ThermoLoop.Circuits;
model Pump "A pump that delivers the flow it is asked for"
  parameter ThermoLoop.Circuits.Liquids.Liquid liquid "The liquid" annotation (choicesAllMatching=true);
  parameter ThermoLoop.Units.VolumeFlowRate q_max(min=0) = 0.05 "Its capacity, in either direction";
  ThermoLoop.Interfaces.RealInput q(unit="m3/s", nominal=0.01, start=0)
    "Flow from inlet to outlet" annotation (Placement(transformation(extent={{-140,50},{-100,90}})));
  ThermoLoop.Interfaces.FluidPort inlet "Where the liquid usually enters"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  ThermoLoop.Interfaces.FluidPort outlet "Where it usually leaves"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  ThermoLoop.Units.Pressure dp "Rise of pressure";
equation
  inlet.m_flow = liquid.rho*q;
  inlet.m_flow + outlet.m_flow = 0 "Mass balance";
  dp = outlet.p - inlet.p;
  outlet.h_outflow = inStream(inlet.h_outflow);
  inlet.h_outflow = inStream(outlet.h_outflow);
  assert(abs(q) <= q_max, getInstanceName() + " is asked for " + String(q) + " m3/s, beyond its capacity");
  annotation (
    Icon(graphics={
      Ellipse(extent={{-90,90},{90,-90}}, lineColor={60,60,60}, fillColor={170,210,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-40,60},{80,0},{-40,-60},{-40,60}}, lineColor={60,60,60}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Its work does not warm the liquid. A loop takes one pump: two in a row would both set the same flow.</p>
</html>"));
end Pump;
