within ThermoLoop.Interfaces;
connector FluidPort "Where a liquid enters or leaves a component"
  ThermoLoop.Units.Pressure p(nominal=1e5) "Pressure";
  flow ThermoLoop.Units.MassFlowRate m_flow "Mass flow into the component";
  stream ThermoLoop.Units.SpecificEnergy h_outflow(nominal=1e5) "Specific enthalpy of what leaves the component";
  stream Real Xi_outflow[0] "Mass fractions, of which a pure liquid has none";
  stream Real C_outflow[0] "Trace substances, likewise";
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={0,127,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Any number of ports can meet at a point, and the flow may go either way. The enthalpy is zero at 0 degC.
The variables are those of <code>Modelica.Fluid</code>'s port for a single substance.</p>
</html>"));
end FluidPort;
