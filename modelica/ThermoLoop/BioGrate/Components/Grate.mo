within ThermoLoop.BioGrate.Components;
model Grate "Bed of wet fuel that dries and decomposes"
  import ThermoLoop.Units;
  parameter Units.Area area(min=0.1) = 15 "Area of the grate (assumed: 1 MW/m2)";
  parameter Units.Density density(min=1) = 150 "Dry matter in a cubic metre of bed (assumed)";
  parameter Units.Length height_rated(min=0.1) = 0.5 "Height at which gasYield holds (Sarkar 2017: the set point)";
  parameter Units.Length height_start(min=0) = 0.5 "Height at the start";
  parameter Real gasYield(unit="1", min=0) = 0.276 "Dry fuel that a kilogram of primary air decomposes (assumed)";
  parameter Real feedback(unit="1") = 0.3 "Per cent of decomposition lost with each per cent of height (assumed)";
  parameter Units.Time dryingTime(min=1) = 120 "Mean stay of water in the bed (assumed)";

  ThermoLoop.Interfaces.RealInput fuel(unit="kg/s") "Wet fuel"
    annotation (Placement(transformation(extent={{-140,40},{-100,80}})));
  ThermoLoop.Interfaces.RealInput moisture(unit="%") "Water in the wet fuel, by mass"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.RealInput air(unit="kg/s") "Primary air"
    annotation (Placement(transformation(extent={{-140,-80},{-100,-40}})));
  ThermoLoop.Interfaces.RealOutput height(unit="m", start=0.5, nominal=0.5) "Height of the bed"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  ThermoLoop.Interfaces.RealOutput m_gas(unit="kg/s") "Dry fuel decomposed"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  ThermoLoop.Interfaces.RealOutput m_vapour(unit="kg/s") "Water evaporated"
    annotation (Placement(transformation(extent={{100,-70},{120,-50}})));

  Units.Mass water(start=140, nominal=100) "Water in the bed";
protected
  constant Units.Length thinBed = 0.05 "Below about this height, air passes through gaps in the bed";
  Real cover "1 with the grate covered, 0 with it bare";
initial equation
  height = height_start;
  water = dryingTime*fuel*moisture/100;
equation
  cover = ThermoLoop.Math.smoothMin(height/thinBed, 1, 0.5);
  m_gas = cover*gasYield*air*exp(-feedback*(height/height_rated - 1));
  m_vapour = water/dryingTime;

  density*area*der(height) = fuel*(1 - moisture/100) - m_gas "Balance of dry fuel, eq. 1";
  der(water) = fuel*moisture/100 - m_vapour "Balance of water, eq. 2";
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,255,255},
        fillPattern=FillPattern.Solid),
      Polygon(points={{-85,-40},{-30,25},{0,35},{30,25},{85,-40},{-85,-40}}, lineColor={90,60,30},
        fillColor={170,120,70}, fillPattern=FillPattern.Solid),
      Line(points={{-90,-45},{90,-45}}, color={60,60,60}, pattern=LinePattern.Dash, thickness=1),
      Line(points={{-45,-90},{-45,-55}}, color={0,127,255}, arrow={Arrow.None,Arrow.Filled}),
      Line(points={{45,-90},{45,-55}}, color={0,127,255}, arrow={Arrow.None,Arrow.Filled}),
      Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Primary air decomposes the dry fuel. Water evaporates at a rate that the air does not change, as in the paper.</p>
<pre>m_gas              = cover gasYield air exp(-feedback (h/h_rated - 1))
density area dh/dt = fuel (1 - moisture/100) - m_gas
dW/dt              = fuel moisture/100 - W/dryingTime</pre>
<p>With a positive <code>feedback</code> a thicker bed burns more slowly and so grows further: it is unstable, like
eq. 1 of Sarkar et al. (2017) with a positive c_ds. With a negative one it settles, and with zero it integrates.
<code>cover</code> is 1 above 7.5 cm and falls to 0 with the height, so the bed never holds less than nothing.</p>
</html>"));
end Grate;
