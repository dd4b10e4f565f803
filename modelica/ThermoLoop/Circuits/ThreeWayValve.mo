within ThermoLoop.Circuits;
model ThreeWayValve "A valve that mixes or divides a flow in a given ratio"
  ThermoLoop.Interfaces.RealInput opening(unit="1", min=0, max=1, start=1)
    "Share of the flow that passes the main port" annotation (Placement(transformation(extent={{-140,50},{-100,90}})));
  ThermoLoop.Interfaces.FluidPort main "Open at an opening of 1"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  ThermoLoop.Interfaces.FluidPort bypass "Open at an opening of 0"
    annotation (Placement(transformation(extent={{-10,-110},{10,-90}})));
  ThermoLoop.Interfaces.FluidPort common "Always open"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
equation
  main.m_flow = -opening*common.m_flow;
  main.m_flow + bypass.m_flow + common.m_flow = 0 "Mass balance";
  common.p = opening*main.p + (1 - opening)*bypass.p;
  common.h_outflow = opening*inStream(main.h_outflow) + (1 - opening)*inStream(bypass.h_outflow) "Energy balance";
  main.h_outflow = inStream(common.h_outflow);
  bypass.h_outflow = inStream(common.h_outflow);
  assert(opening >= 0 and opening <= 1, "The opening of " + getInstanceName() + " is " + String(opening));
  annotation (
    Icon(graphics={
      Polygon(points={{-90,40},{90,-40},{90,40},{-90,-40},{-90,40}}, lineColor={60,60,60}, fillColor={170,210,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{0,0},{40,-90},{-40,-90},{0,0}}, lineColor={60,60,60}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The valve has full authority: the ratio does not depend on the pressures. Put the pump at its common port.</p>
</html>"));
end ThreeWayValve;
