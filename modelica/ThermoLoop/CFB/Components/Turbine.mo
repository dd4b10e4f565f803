within ThermoLoop.CFB.Components;
model Turbine "Governor valve, turbine, generator and bypass"
  import ThermoLoop.Units;
  parameter Units.Pressure_MPa p_rated(min=1) = 26.57 "Valve opening times pressure at full load (Yang 2022, Table 2)";
  parameter Units.SpecificEnergy_MJ h_rated(min=2) = 3.44 "Enthalpy at which m_rated holds";
  parameter Units.MassFlowRate m_rated(min=1) = 527.8 "Flow at full load";
  parameter Units.Fraction flowBend = 0.1 "How far the flow falls short of rising in proportion to the load";
  parameter Units.Fraction efficiency = 0.485 "Electric power over heat to the steam, at full load";
  parameter Real efficiencySlope = 0.06 "Rise of the efficiency from no load to full load";
  parameter Units.SpecificEnergy_MJ h_feed = 0.9 "Enthalpy at which the water returns to the boiler";
  parameter Units.Time tau(min=1e-3) = 20 "Lag of the turbine and reheater (Fan: 10 to 40 s)";
  parameter Units.Pressure_MPa p_bypass = 35 "Pressure at which the bypass opens (assumed)";

  ThermoLoop.CFB.Interfaces.Inlet inlet "Main steam"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  ThermoLoop.Interfaces.RealInput valve(unit="1") "Opening of the governor valve"
    annotation (Placement(transformation(origin={-60,-100}, extent={{-20,-20},{20,20}}, rotation=90)));
  ThermoLoop.Interfaces.RealOutput power(unit="MW", start=655, nominal=500) "Electric power"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));

  Real load(start=1) "Pressure behind the valve, over its value at full load";
  Units.MassFlowRate m_turbine "Flow through the turbine";
  Units.MassFlowRate m_bypass "Flow round it";
protected
  constant Units.Pressure_MPa bypassBand = 3 "Rise above p_bypass at which the bypass passes m_rated";
  constant Real leak = 1e-4 "Least opening of the valve";
  Units.Power_MW shaftPower "Power before the lag";
initial equation
  power = shaftPower;
equation
  load = max(valve, leak)*inlet.p/p_rated;
  m_turbine = m_rated*load/(1 + flowBend*(load - 1))*sqrt((h_rated - 1.943)/max(inlet.h - 1.943, 0.2))
    "Choked flow";
  m_bypass = m_rated*ThermoLoop.Math.smoothMax(inlet.p - p_bypass, 0, 0.5)/bypassBand;
  inlet.m_flow = m_turbine + m_bypass "Mass balance";
  shaftPower = (efficiency + efficiencySlope*(load - 1))*m_turbine*max(inlet.h - h_feed, 0);
  tau*der(power) = shaftPower - power;
  annotation (
    Icon(graphics={
      Line(points={{-90,0},{100,0}}, color={60,60,60}),
      Line(points={{-60,-80},{-60,0}}, color={0,0,127}),
      Polygon(points={{-80,15},{-40,-15},{-40,15},{-80,-15},{-80,15}}, lineColor={60,60,60},
        fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-25,25},{40,70},{40,-70},{-25,-25},{-25,25}}, lineColor={60,60,60},
        fillColor={215,235,255}, fillPattern=FillPattern.Solid),
      Ellipse(extent={{50,22},{94,-22}}, lineColor={60,60,60}, fillColor={255,255,255},
        fillPattern=FillPattern.Solid),
      Text(extent={{54,16},{90,-16}}, textString="G"),
      Text(extent={{-150,120},{150,80}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The flow is choked: it grows with the pressure behind the valve, and falls with the square root of p v, which is in
proportion to h - 1.943 MJ/kg. The cycle's efficiency grows with the same pressure.</p>
<pre>load      = valve p/p_rated
m         = m_rated load/(1 + flowBend (load - 1)) sqrt((h_rated - 1.943)/(h - 1.943))
tau dP/dt = (efficiency + efficiencySlope (load - 1)) m (h - h_feed) - P</pre>
<p>The power equation is that of Fan et al. (2017) with an efficiency that depends on the load; it stands for reheat,
feedwater heating and the generator too. Above <code>p_bypass</code> steam goes round the turbine and does no work.</p>
</html>"));
end Turbine;
