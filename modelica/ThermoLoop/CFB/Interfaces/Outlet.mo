within ThermoLoop.CFB.Interfaces;
connector Outlet "Where water or steam leaves a component"
  ThermoLoop.Units.Pressure_MPa p(start=30, nominal=20) "Pressure";
  flow ThermoLoop.Units.MassFlowRate m_flow(nominal=500) "Mass flow into the component";
  output ThermoLoop.Units.SpecificEnergy_MJ h "Specific enthalpy";
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,100},{100,-100}}, lineColor={0,127,255}, fillColor={255,255,255},
        fillPattern=FillPattern.Solid)}),
    Documentation(info="<html><p>The mass flow is negative here.</p></html>"));
end Outlet;
