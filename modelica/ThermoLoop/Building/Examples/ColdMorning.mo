within ThermoLoop.Building.Examples;
model ColdMorning "The heat pump is off for a night, and then runs hard"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.Building.House plant "The house" annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
equation
  plant.power = if time < 28800 then 0 else 2500;
  plant.T_amb = -5;
  plant.irradiance = 0;
  annotation (
    experiment(StopTime=86400, Interval=300, Tolerance=1e-6),
    Documentation(info="<html><p>Plot <code>plant.T</code>, <code>plant.T_mass</code> and <code>plant.COP</code>. The
room follows the heat pump at once, and then creeps with the structure.</p></html>"));
end ColdMorning;
