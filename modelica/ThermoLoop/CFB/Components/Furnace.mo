within ThermoLoop.CFB.Components;
model Furnace "Circulating bed with its stores of burning carbon, oxygen and heat"
  import ThermoLoop.Units;
  parameter Units.SpecificEnergy_MJ heatingValue(min=1) = 17.7 "Lower heating value of the fuel (assumed)";
  parameter Units.Fraction charShare = 0.75 "Share of the fuel's heat that is in its char (assumed)";
  parameter Units.Time burnoutTime(min=1) = 540 "Mean life of the carbon at rated air (Yang 2022: 8 to 10 min)";
  parameter Units.Time bedTime(min=1) = 60 "Heat capacity of the bed over its conductance to the walls (assumed)";
  parameter Units.Fraction ashShare = 0.35 "Ash in the fuel, by mass (assumed)";
  parameter Units.Mass bedMass(min=1) = 8e5 "Bed inventory (assumed)";
  parameter Real gasVolume(unit="Nm3", min=1) = 6000 "Gas in the furnace, at normal conditions (assumed)";
  parameter Real flueLoss(unit="MJ/Nm3", min=0) = 0.15 "Heat lost up the stack with each Nm3 of air (assumed)";
  parameter Real air_rated(unit="Nm3/s", min=1) = 475.6 "Air flow at full load (Yang 2022, Table 2)";
  parameter Units.Power_MW Q_rated(min=1) = 1350 "Heat to the steam at which evaporatorShare holds";
  parameter Units.Fraction evaporatorShare = 0.73 "Share of the heat that goes to the evaporator";
  parameter Real evaporatorShareSlope = 0 "Rise of that share from no load to Q_rated";

  ThermoLoop.Interfaces.RealInput fuel(unit="kg/s") "Fuel that reaches the bed"
    annotation (Placement(transformation(extent={{-140,20},{-100,60}})));
  ThermoLoop.Interfaces.RealInput air(unit="Nm3/s") "Air, at normal conditions"
    annotation (Placement(transformation(extent={{-140,-60},{-100,-20}})));
  ThermoLoop.Interfaces.RealOutput Q_superheater(unit="MW") "Heat to the superheater"
    annotation (Placement(transformation(extent={{100,30},{120,50}})));
  ThermoLoop.Interfaces.RealOutput Q_evaporator(unit="MW") "Heat to the economiser and the water walls"
    annotation (Placement(transformation(extent={{100,-50},{120,-30}})));

  Units.Mass carbon(start=18000, nominal=2e4) "Burning carbon in the bed";
  Real oxygen(unit="1", start=0.045, nominal=0.05) "Oxygen in the flue gas, by volume";
  Real E_bed(unit="MJ", start=85000, nominal=1e5) "Heat stored in the bed";
  Units.Power_MW Q_burn "Heat released by volatiles and carbon";
  Units.Power_MW Q_loss "Heat lost in flue gas, unburnt volatiles and drained carbon";
  Units.Power_MW Q_steam "Heat to water and steam";
protected
  constant Units.SpecificEnergy_MJ carbonHeat = 32.8 "Heating value of carbon";
  constant Real airDemand(unit="Nm3/MJ") = 0.26 "Air that releases one MJ, much the same for all coals";
  constant Real oxygenInAir = 0.21 "By volume";
  constant Real oxygenNeeded = 0.01 "Below about this much oxygen the fire is starved";
  Units.MassFlowRate m_char "Carbon fed";
  Units.Power_MW Q_volatile "Heat in the volatiles fed";
  Real burnRate(unit="1/s") "Share of the carbon that burns each second, given enough oxygen";
  Real drainRate(unit="1/s") "Share of the bed that is drained each second";
  Real supply "1 with enough oxygen, 0 with none";
initial equation
  // Steady unless the fire is starved, and explicit so that no start can fail.
  carbon = m_char/max(burnRate + drainRate, 1e-9);
  oxygen = oxygenInAir*max(1 - airDemand*(Q_volatile + carbonHeat*burnRate*carbon)/max(air, 1e-3), 0);
  E_bed = bedTime*Q_burn;
equation
  m_char = charShare*heatingValue*fuel/carbonHeat;
  Q_volatile = (1 - charShare)*heatingValue*fuel;
  burnRate = air/(air_rated*burnoutTime);
  drainRate = ashShare*fuel/bedMass;
  supply = ThermoLoop.Math.smoothMin(oxygen/oxygenNeeded, 1, 0.5);
  Q_burn = supply*(Q_volatile + carbonHeat*burnRate*carbon);

  der(carbon) = m_char - (supply*burnRate + drainRate)*carbon "Carbon balance";
  gasVolume*der(oxygen) = air*(oxygenInAir - oxygen) - oxygenInAir*airDemand*Q_burn "Oxygen balance";
  der(E_bed) = Q_burn - E_bed/bedTime "Energy balance of the bed";

  Q_steam = E_bed/bedTime - flueLoss*air;
  Q_loss = flueLoss*air + (1 - supply)*Q_volatile + carbonHeat*drainRate*carbon;
  Q_evaporator = (evaporatorShare + evaporatorShareSlope*(Q_steam/Q_rated - 1))*Q_steam;
  Q_superheater = Q_steam - Q_evaporator;
  annotation (
    Icon(graphics={
      Polygon(points={{-90,100},{20,100},{20,-50},{0,-100},{-70,-100},{-90,-50},{-90,100}}, lineColor={60,60,60},
        fillColor={255,235,205}, fillPattern=FillPattern.Solid),
      Polygon(points={{-60,-90},{-70,-30},{-50,-45},{-35,40},{-20,-45},{0,-30},{-10,-90},{-60,-90}},
        lineColor={200,60,0}, fillColor={255,140,30}, fillPattern=FillPattern.Solid),
      Polygon(points={{45,100},{95,100},{95,50},{70,0},{45,50},{45,100}}, lineColor={60,60,60},
        fillColor={220,220,220}, fillPattern=FillPattern.Solid),
      Line(points={{20,85},{45,85}}, color={60,60,60}, thickness=0.5),
      Line(points={{70,0},{70,-50},{8,-80}}, color={60,60,60}, thickness=0.5),
      Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>Volatiles burn at once. Char joins a store of carbon B, which burns at a rate r that grows with the store and with
the air, and of which a little leaves with the ash:</p>
<pre>r          = supply B air/(air_rated burnoutTime)
dB/dt      = charShare heatingValue fuel/32.8 - r - B ashShare fuel/bedMass
Q_burn     = supply (1 - charShare) heatingValue fuel + 32.8 r
V dO2/dt   = air (0.21 - O2) - 0.21 airDemand Q_burn
dE/dt      = Q_burn - E/bedTime
Q_steam    = E/bedTime - flueLoss air</pre>
<p>So more air releases more heat at once, until the store has shrunk; more fuel releases more heat slowly and for
good. At low load there is less air and the store answers more slowly. <code>supply</code> is 1 above 1.5 % of oxygen
and falls to 0 with it, so the fire never burns more than the air allows.</p>
<p>Yang et al. (2022), section 2, describe this behaviour and give the burn-out time. The equations are ours.</p>
</html>"));
end Furnace;
