within ThermoLoop.BioGrate.Examples;
model LoadAndMoistureSteps "Less demand, then wetter fuel, under three proportional loops"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.BioGrate.Boiler plant "The boiler, with its unstable bed"
    annotation (Placement(transformation(extent={{-30,-30},{30,30}})));
  Real load(unit="1") "Firing rate that the pressure loop asks for, as a share of 15 MW";
equation
  plant.steam_demand = if time < 300 then 15 else 12;
  plant.moisture = if time < 2000 then 55 else 60;

  load = plant.steam_demand/15 + 0.05*(50 - plant.pressure);
  plant.primary_air = 3.502*load;
  plant.secondary_air = 3.601*load + 0.5*(4 - plant.oxygen);
  plant.fuel = 2.148*load + 15*(0.5 - plant.bed_height);
  annotation (
    experiment(StopTime=4000, Interval=1, Tolerance=1e-6),
    Documentation(info="<html>
<p>Plot <code>plant.power</code>, <code>plant.pressure</code>, <code>plant.bed_height</code> and
<code>plant.oxygen</code>.</p>
<ul>
<li>At 300 s the demand falls. The power undershoots, since the bed still holds the water of the higher load.</li>
<li>At 2000 s the fuel gets wetter. The bed sinks, and the same power takes more fuel and air.</li>
</ul>
</html>"));
end LoadAndMoistureSteps;
