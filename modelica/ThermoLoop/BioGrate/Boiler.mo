within ThermoLoop.BioGrate;
model Boiler "15 MW grate boiler for wet wood, with its drum"
  import ThermoLoop.Units;
  parameter Real bedFeedback(unit="1") = 0.3
    "Per cent of decomposition lost with each per cent of bed height; positive is unstable (assumed)";
  parameter Units.SpecificEnergy_MJ heatingValue(min=1) = 18.5 "Lower heating value of the dry fuel (typical wood)";
  parameter Real gasYield(unit="1", min=0) = 0.276
    "Dry fuel that a kilogram of primary air decomposes (assumed: half the air is primary)";
  parameter Units.Length bed_height_start(min=0) = 0.5 "Height of the bed at the start (Sarkar 2017)"
    annotation (Dialog(group="Initialisation"));
  parameter Units.Pressure_bar pressure_start(min=1) = 50 "Drum pressure at the start (Sarkar 2017)"
    annotation (Dialog(group="Initialisation"));

  ThermoLoop.Interfaces.RealInput fuel(unit="kg/s", min=0, max=5, nominal=2, start=2.1480738937) "Wet fuel, u1"
    annotation (Placement(transformation(extent={{-180,70},{-140,110}}),
      iconTransformation(extent={{-140,60},{-100,100}})));
  ThermoLoop.Interfaces.RealInput primary_air(unit="kg/s", min=0, max=20, nominal=4, start=3.5022943920)
    "Air through the grate, u2"
    annotation (Placement(transformation(extent={{-180,-20},{-140,20}}),
      iconTransformation(extent={{-140,20},{-100,60}})));
  ThermoLoop.Interfaces.RealInput secondary_air(unit="kg/s", min=0, max=20, nominal=4, start=3.6013998744)
    "Air above the grate, u3"
    annotation (Placement(transformation(extent={{-180,-60},{-140,-20}}),
      iconTransformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.RealInput moisture(unit="%", min=0, max=70, nominal=50, start=55)
    "Water in the wet fuel, by mass, d1"
    annotation (Placement(transformation(extent={{-180,30},{-140,70}}),
      iconTransformation(extent={{-140,-60},{-100,-20}})));
  ThermoLoop.Interfaces.RealInput steam_demand(unit="MW", min=0, max=35, nominal=15, start=15) "Steam demand, d2"
    annotation (Placement(transformation(extent={{-180,-100},{-140,-60}}),
      iconTransformation(extent={{-140,-100},{-100,-60}})));
  ThermoLoop.Interfaces.RealOutput bed_height(unit="m", nominal=0.5) "Height of the fuel bed, y1"
    annotation (Placement(transformation(extent={{140,80},{160,100}}),
      iconTransformation(extent={{100,70},{120,90}})));
  ThermoLoop.Interfaces.RealOutput power(unit="MW", nominal=15) "Combustion power, y2, which no instrument reads"
    annotation (Placement(transformation(extent={{140,-40},{160,-20}}),
      iconTransformation(extent={{100,30},{120,50}})));
  ThermoLoop.Interfaces.RealOutput pressure(unit="bar", nominal=50) "Drum pressure, y3"
    annotation (Placement(transformation(extent={{140,-82},{160,-62}}),
      iconTransformation(extent={{100,-10},{120,10}})));
  ThermoLoop.Interfaces.RealOutput oxygen(unit="%", nominal=4) "Oxygen in the dry flue gas, by volume, y4"
    annotation (Placement(transformation(extent={{140,30},{160,50}}),
      iconTransformation(extent={{100,-50},{120,-30}})));
  ThermoLoop.Interfaces.RealOutput air_flow(unit="kg/s", nominal=7) "All the air, as the meter at the intake reads it"
    annotation (Placement(transformation(extent={{140,-10},{160,10}}),
      iconTransformation(extent={{100,-90},{120,-70}})));

  Components.Grate grate(final feedback=bedFeedback, final gasYield=gasYield, final height_start=bed_height_start)
    "Fuel bed" annotation (Placement(transformation(extent={{-90,30},{-50,70}})));
  Components.Furnace furnace(final heatingValue=heatingValue) "Flame and flue gas"
    annotation (Placement(transformation(extent={{-10,-20},{30,20}})));
  Components.Drum drum(final pressure_start=pressure_start) "Drum and evaporator"
    annotation (Placement(transformation(extent={{70,-92},{110,-52}})));
equation
  connect(fuel, grate.fuel) annotation (Line(points={{-160,90},{-110,90},{-110,62},{-94,62}}, color={0,0,127}));
  connect(moisture, grate.moisture) annotation (Line(points={{-160,50},{-94,50}}, color={0,0,127}));
  connect(primary_air, grate.air) annotation (Line(points={{-160,0},{-110,0},{-110,38},{-94,38}}, color={0,0,127}));
  connect(primary_air, furnace.primary_air)
    annotation (Line(points={{-160,0},{-110,0},{-110,-4},{-14,-4}}, color={0,0,127}));
  connect(secondary_air, furnace.secondary_air)
    annotation (Line(points={{-160,-40},{-110,-40},{-110,-12},{-14,-12}}, color={0,0,127}));
  connect(steam_demand, drum.demand) annotation (Line(points={{-160,-80},{66,-80}}, color={0,0,127}));
  connect(grate.m_gas, furnace.m_gas) annotation (Line(points={{-48,50},{-26,50},{-26,12},{-14,12}}, color={0,0,127}));
  connect(grate.m_vapour, furnace.m_vapour)
    annotation (Line(points={{-48,38},{-36,38},{-36,4},{-14,4}}, color={0,0,127}));
  connect(grate.height, bed_height) annotation (Line(points={{-48,62},{-26,62},{-26,90},{150,90}}, color={0,0,127}));
  connect(furnace.oxygen, oxygen) annotation (Line(points={{32,12},{50,12},{50,40},{150,40}}, color={0,0,127}));
  connect(furnace.air, air_flow) annotation (Line(points={{32,0},{150,0}}, color={0,0,127}));
  connect(furnace.power, power) annotation (Line(points={{32,-12},{50,-12},{50,-30},{150,-30}}, color={191,0,0}));
  connect(furnace.power, drum.power) annotation (Line(points={{32,-12},{50,-12},{50,-64},{66,-64}}, color={191,0,0}));
  connect(drum.pressure, pressure) annotation (Line(points={{112,-72},{150,-72}}, color={0,0,127}));
  annotation (
    Diagram(coordinateSystem(extent={{-140,-110},{140,110}})),
    Icon(coordinateSystem(extent={{-100,-100},{100,100}}), graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,255,255},
        fillPattern=FillPattern.Solid),
      Polygon(points={{-80,-80},{-80,0},{-45,35},{-45,80},{5,80},{5,35},{40,0},{40,-80},{-80,-80}},
        lineColor={60,60,60}, fillColor={255,235,205}, fillPattern=FillPattern.Solid),
      Polygon(points={{-42,-55},{-52,-10},{-34,-22},{-20,35},{-6,-22},{12,-10},{2,-55},{-42,-55}},
        lineColor={200,60,0}, fillColor={255,140,30}, fillPattern=FillPattern.Solid),
      Polygon(points={{-75,-75},{-20,-42},{35,-75},{-75,-75}}, lineColor={90,60,30}, fillColor={170,120,70},
        fillPattern=FillPattern.Solid),
      Line(points={{60,40},{60,-40},{40,-40}}, color={0,127,255}, thickness=0.5),
      Line(points={{5,60},{38,60}}, color={0,127,255}, thickness=0.5),
      Ellipse(extent={{38,82},{82,38}}, lineColor={60,60,60}, fillColor={130,190,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The boiler of Sarkar et al. (2017). The <a href=\"modelica://ThermoLoop.BioGrate.Components.Grate\">grate</a> dries
and decomposes the fuel, the <a href=\"modelica://ThermoLoop.BioGrate.Components.Furnace\">furnace</a> burns the gas,
and the <a href=\"modelica://ThermoLoop.BioGrate.Components.Drum\">drum</a> stores what the demand does not take. Each
component lists its equations.</p>
<p>With the start values of its inputs the boiler rests at the paper's set points: 0.5 m, 15 MW, 50 bar and 4 %.
With any others it does not rest for long, since the pressure integrates and the bed, by default, is unstable.</p>
<h4>The paper's states</h4>
<table>
<tr><td>x1</td><td><code>grate.height</code></td><td>x4</td><td><code>drum.filteredDemand</code></td></tr>
<tr><td>x2</td><td><code>grate.water</code></td><td>x5</td><td><code>drum.pressure</code></td></tr>
<tr><td>x3</td><td><code>furnace.power</code></td><td>x6</td><td><code>furnace.oxygen</code></td></tr>
</table>
<p>The linearised model has the form of eqs. 1 to 6 when u1 is read as the dry part of the fuel and d1 as its water.</p>
<h4>Limits</h4>
<p>There is no stack loss, ash, carbon monoxide or superheater, and the fire cannot go out however wet the fuel.</p>
</html>"));
end Boiler;
