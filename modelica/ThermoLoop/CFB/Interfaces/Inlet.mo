within ThermoLoop.CFB.Interfaces;
connector Inlet "Where water or steam enters a component"
  ThermoLoop.Units.Pressure_MPa p(start=30, nominal=20) "Pressure";
  flow ThermoLoop.Units.MassFlowRate m_flow(nominal=500) "Mass flow into the component";
  input ThermoLoop.Units.SpecificEnergy_MJ h "Specific enthalpy";
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,100},{100,-100}}, lineColor={0,127,255}, fillColor={0,127,255},
        fillPattern=FillPattern.Solid)}),
    Documentation(info="<html><p>The enthalpy comes from the outlet upstream.</p></html>"));
end Inlet;
