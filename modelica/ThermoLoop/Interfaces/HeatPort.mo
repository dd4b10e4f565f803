within ThermoLoop.Interfaces;
connector HeatPort "Where heat enters or leaves a component"
  ThermoLoop.Units.Temperature T(start=293.15, nominal=300) "Temperature, in kelvin";
  flow ThermoLoop.Units.Power Q_flow "Heat flow into the component";
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={191,0,0}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>It can be wired to the ports of <code>Modelica.Thermal.HeatTransfer</code>.</p>
</html>"));
end HeatPort;
