within ThermoLoop.BioGrate.Components;
model Furnace "Flame and flue gas above the bed"
  import ThermoLoop.Units;
  parameter Units.SpecificEnergy_MJ heatingValue(min=1) = 18.5 "Lower heating value of the dry fuel (typical wood)";
  parameter Units.SpecificEnergy_MJ evaporationHeat = 2.44 "Heat that evaporates water (Sarkar 2017, eq. 3)";
  parameter Real oxygenDemand(unit="kmol/kg", min=1e-3) = 0.04307 "Oxygen that burns the dry fuel (typical wood)";
  parameter Real carbon(unit="kmol/kg", min=0) = 0.04163 "Carbon in the dry fuel (typical wood)";
  parameter Real gasAmount(unit="kmol", min=0.01) = 1.2 "Dry gas between the grate and the oxygen probe (assumed)";
  parameter Units.Time flameTime(min=0.01) = 5 "Lag of the heat from the flame to the tubes (assumed)";

  ThermoLoop.Interfaces.RealInput m_gas(unit="kg/s") "Dry fuel decomposed"
    annotation (Placement(transformation(extent={{-140,40},{-100,80}})));
  ThermoLoop.Interfaces.RealInput m_vapour(unit="kg/s") "Water evaporated"
    annotation (Placement(transformation(extent={{-140,0},{-100,40}})));
  ThermoLoop.Interfaces.RealInput primary_air(unit="kg/s") "Air through the grate"
    annotation (Placement(transformation(extent={{-140,-40},{-100,0}})));
  ThermoLoop.Interfaces.RealInput secondary_air(unit="kg/s") "Air above the grate"
    annotation (Placement(transformation(extent={{-140,-80},{-100,-40}})));
  ThermoLoop.Interfaces.RealOutput oxygen(unit="%", start=4, nominal=4) "Oxygen in the dry flue gas, by volume"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  ThermoLoop.Interfaces.RealOutput air(unit="kg/s") "All the air"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  ThermoLoop.Interfaces.RealOutput power(unit="MW", start=15, nominal=15) "Heat to water and steam"
    annotation (Placement(transformation(extent={{100,-70},{120,-50}})));

  Units.MassFlowRate m_burnt "Dry fuel burnt";
  Units.Power_MW Q_unburnt "Heat lost in gas that finds no oxygen";
protected
  constant Real oxygenInAir(unit="1") = 0.2095 "By volume";
  constant Real airMolarMass(unit="kg/kmol") = 28.96 "Of dry air";
  Units.MassFlowRate m_burnable "Dry fuel that the air could burn";
  Real n_oxygen(unit="kmol/s") "Oxygen left over";
  Real n_flue(unit="kmol/s") "Dry flue gas";
initial equation
  oxygen = 100*n_oxygen/max(n_flue, 1e-9);
  power = heatingValue*m_burnt - evaporationHeat*m_vapour;
equation
  air = primary_air + secondary_air;
  m_burnable = oxygenInAir*air/(airMolarMass*oxygenDemand);
  m_burnt = ThermoLoop.Math.smoothMin(m_gas, m_burnable, 0.03*m_gas + 1e-9);
  Q_unburnt = heatingValue*(m_gas - m_burnt);
  n_oxygen = oxygenDemand*(m_burnable - m_burnt);
  n_flue = air/airMolarMass - (oxygenDemand - carbon)*m_burnt;

  flameTime*der(power) = heatingValue*m_burnt - evaporationHeat*m_vapour - power "Balance of energy, eq. 3";
  gasAmount*der(oxygen) = 100*n_oxygen - n_flue*oxygen "Balance of oxygen, eq. 6";
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,235,205},
        fillPattern=FillPattern.Solid),
      Polygon(points={{-35,-80},{-60,0},{-25,-20},{0,75},{25,-20},{60,0},{35,-80},{-35,-80}},
        lineColor={200,60,0}, fillColor={255,140,30}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The gas from the bed burns as far as the air allows, and the flue gas is well mixed.</p>
<pre>m_burnt          = min(m_gas, 0.2095 air/(28.96 oxygenDemand))
flameTime dP/dt  = heatingValue m_burnt - evaporationHeat m_vapour - P
n_flue           = air/28.96 - (oxygenDemand - carbon) m_burnt
gasAmount dO2/dt = 100 (0.2095 air/28.96 - oxygenDemand m_burnt) - n_flue O2</pre>
<p>The corner of the minimum is rounded below 0.6 % of oxygen. The defaults are for wood of 50 % carbon, 6 % hydrogen
and 43 % oxygen by mass. Oxygen is a share of the dry gas, so evaporation does not dilute it. As in eq. 3 of Sarkar et
al. (2017), no heat is lost up the stack.</p>
</html>"));
end Furnace;
