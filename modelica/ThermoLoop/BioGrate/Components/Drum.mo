within ThermoLoop.BioGrate.Components;
model Drum "Drum and evaporator at saturation, with the steam drawn from them"
  import ThermoLoop.Units;
  parameter Real heatCapacity(unit="MJ/K", min=0.1) = 50 "Of water and metal (assumed: 7 t and 30 t)";
  parameter Units.Time steamTime(min=0.01) = 15 "Lag of the steam drawn behind the demand (assumed)";
  parameter Units.Pressure_bar pressure_start(min=1) = 50 "Pressure at the start";
  parameter Units.Pressure_bar reliefPressure = 64 "Pressure at which the safety valve opens (assumed)";
  parameter Real reliefGain(unit="MW/bar", min=0) = 10 "Heat blown off for each bar above that (assumed)";

  ThermoLoop.Interfaces.RealInput power(unit="MW") "Heat from the furnace"
    annotation (Placement(transformation(extent={{-140,20},{-100,60}})));
  ThermoLoop.Interfaces.RealInput demand(unit="MW") "Heat that turbine and network ask for"
    annotation (Placement(transformation(extent={{-140,-60},{-100,-20}})));
  ThermoLoop.Interfaces.RealOutput pressure(unit="bar", nominal=50) "Drum pressure"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));

  Units.Temperature_degC T(start=266, nominal=250) "Saturation temperature";
  Units.Power_MW filteredDemand(start=15, nominal=15) "The demand after its lag";
  Units.Power_MW Q_steam "Heat drawn as steam";
  Units.Power_MW Q_relief "Heat blown off";
protected
  constant Units.Pressure_bar lowPressure = 10 "Below about this pressure the demand cannot be met";
initial equation
  T = 100*pressure_start^0.25;
  filteredDemand = demand;
equation
  pressure = (max(T, 0)/100)^4;
  Q_steam = filteredDemand*ThermoLoop.Math.smoothLimit((pressure - 1)/lowPressure, 0, 1, 0.1);
  Q_relief = reliefGain*ThermoLoop.Math.smoothMax(pressure - reliefPressure, 0, 0.5);

  steamTime*der(filteredDemand) = demand - filteredDemand "Eq. 4";
  heatCapacity*der(T) = power - Q_steam - Q_relief "Balance of energy, eq. 5";
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,255,255},
        fillPattern=FillPattern.Solid),
      Polygon(points={{-100,0},{-92,-38},{-71,-71},{-38,-92},{0,-100},{38,-92},{71,-71},{92,-38},{100,0},{-100,0}},
        lineColor={60,60,60}, fillColor={130,190,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The level is held, as in Sarkar et al. (2017), so the stored energy depends on the saturation temperature alone.</p>
<pre>steamTime dD/dt    = demand - D
heatCapacity dT/dt = power - D - Q_relief
pressure           = (T/100)^4</pre>
<p>The last line is the rule of thumb for water, in bar and degC: it gives 266 degC at 50 bar, for a true 264.
The pressure integrates from 12 to 63.5 bar. Above, the safety valve opens; below, the steam drawn fades.</p>
</html>"));
end Drum;
