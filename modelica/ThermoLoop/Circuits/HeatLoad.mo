within ThermoLoop.Circuits;
model HeatLoad "A consumer that takes the heat it asks for, as far as the liquid is hot enough"
  extends ThermoLoop.Circuits.Duct(final n=1);
  parameter ThermoLoop.Units.Volume V(min=1e-6) = 0.2 "Volume of the liquid in its exchanger";
  parameter ThermoLoop.Units.ThermalConductance UA(min=1e-6) = 1e5 "Conductance of the exchanger";
  parameter ThermoLoop.Units.Temperature_degC T_use = 20 "Temperature at which the heat is used";
  ThermoLoop.Interfaces.RealInput demand(unit="W", min=0, nominal=1e5, start=0)
    "Heat that is asked for" annotation (Placement(transformation(extent={{-140,50},{-100,90}})));
  ThermoLoop.Interfaces.RealOutput delivered(unit="W")
    "Heat that is taken" annotation (Placement(transformation(extent={{100,50},{120,70}})));
equation
  C = liquid.rho*liquid.cp*V;
  delivered = min(demand, UA*max(T[1] - T_use, 0));
  Q[1] = -delivered;
  assert(demand >= 0, "The demand of " + getInstanceName() + " is negative");
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,235,225}, fillPattern=FillPattern.Solid),
      Line(points={{-90,0},{-60,0},{-30,50},{30,-50},{60,0},{90,0}}, color={191,0,0})}),
    Documentation(info="<html>
<p>The liquid in the exchanger is well mixed, so it leaves no colder than <code>T_use</code> unless it came so.</p>
</html>"));
end HeatLoad;
