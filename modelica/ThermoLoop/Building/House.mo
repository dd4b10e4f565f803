within ThermoLoop.Building;
model House "A masonry house of about 150 m2 with radiators and an air-source heat pump"
  extends ThermoLoop.Icons.Block;

  parameter Real C_room(unit="J/K", min=0) = 3e6 "Heat capacity of the air and furniture (our assumption)";
  parameter Real C_mass(unit="J/K", min=0) = 4e7 "Heat capacity of the walls and floors (our assumption)";
  parameter Real C_water(unit="J/K", min=0) = 8e5 "Heat capacity of the radiators and their water (our assumption)";
  parameter Real G_windows(unit="W/K", min=0) = 110 "From the room outwards, with ventilation (our assumption)";
  parameter Real G_walls(unit="W/K", min=0) = 90 "From the walls outwards (our assumption)";
  parameter Real G_inside(unit="W/K", min=0) = 1200 "From the room to the walls and floors (our assumption)";
  parameter Real G_radiators(unit="W/K", min=0) = 500 "From the water to the room (our assumption)";
  parameter ThermoLoop.Units.Area aperture(min=0) = 8 "Solar gain over the horizontal irradiance (our assumption)";
  parameter ThermoLoop.Units.Power Q_people = 400 "Heat from people and appliances (our assumption)";
  parameter ThermoLoop.Units.Fraction carnotShare = 0.45 "The heat pump's COP over the ideal one (our assumption)";
  parameter ThermoLoop.Units.TemperatureDifference approach(min=0) = 12
    "What the two heat exchangers add to the lift (our assumption)";
  parameter Real fixedCOP(min=0) = 0 "Above zero, a constant COP, which makes the model linear";
  parameter ThermoLoop.Units.Temperature_degC T_start = 20 "The room at the start";

  ThermoLoop.Interfaces.RealInput power(unit="W", min=0, max=10000, nominal=1000, start=1100)
    "Electric power of the heat pump" annotation (Placement(transformation(extent={{-140,40},{-100,80}})));
  ThermoLoop.Interfaces.RealInput T_amb(unit="degC", min=-40, max=50, nominal=10, start=0)
    "Outdoor air" annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.RealInput irradiance(unit="W/m2", min=0, max=1500, nominal=200, start=0)
    "Global horizontal irradiance" annotation (Placement(transformation(extent={{-140,-80},{-100,-40}})));
  ThermoLoop.Interfaces.RealOutput T(unit="degC", nominal=20)
    "Room air" annotation (Placement(transformation(extent={{100,40},{140,80}})));
  ThermoLoop.Interfaces.RealOutput T_water(unit="degC", nominal=30, start=30)
    "Water in the radiators" annotation (Placement(transformation(extent={{100,-20},{140,20}})));
  ThermoLoop.Interfaces.RealOutput heat(unit="W", nominal=4000)
    "Heat from the heat pump" annotation (Placement(transformation(extent={{100,-80},{140,-40}})));

  ThermoLoop.Units.Temperature_degC T_mass(nominal=20) "Walls and floors";
  Real COP(unit="1") "Heat over electric power";
protected
  constant ThermoLoop.Units.TemperatureDifference leastLift = 20 "Keeps the COP finite on a warm day";
  ThermoLoop.Units.TemperatureDifference lift "From the evaporator to the condenser";
initial equation
  T = T_start;
  der(T_mass) = 0;
  der(T_water) = 0;
equation
  // Heat pump
  lift = ThermoLoop.Math.smoothMax(T_water - T_amb + approach, leastLift, 2);
  COP = if fixedCOP > 0 then fixedCOP else carnotShare*(T_water + 273.15)/lift;
  heat = COP*power;

  // Heat balances of the radiators, the room and the structure
  C_water*der(T_water) = heat - G_radiators*(T_water - T);
  C_room*der(T) = G_radiators*(T_water - T) + Q_people + aperture*irradiance - G_inside*(T - T_mass)
    - G_windows*(T - T_amb);
  C_mass*der(T_mass) = G_inside*(T - T_mass) - G_walls*(T_mass - T_amb);
  annotation (
    Icon(graphics={
      Polygon(points={{-50,-60},{-50,10},{0,60},{50,10},{50,-60},{-50,-60}}, lineColor={60,60,60},
        fillColor={235,140,90}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Three heat capacities in a row: the radiators' water, the room, and the structure. The room answers the heat pump
within an hour, and the structure takes days. The COP is a fixed share of Carnot's, so it falls in cold weather and
when the water is driven hot.</p>
<p>The room starts at <code>T_start</code>, with the water and the structure in balance with it.</p>
</html>"));
end House;
