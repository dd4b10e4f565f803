within ThermoLoop.Solar.Examples;
model StorageCloud "The tank carries the load through half an hour of cloud"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.Solar.StorageField plant "The plant" annotation (Placement(transformation(extent={{-20,-20},{20,20}})));
  ThermoLoop.Interfaces.RealOutput T_supply(unit="degC")
    "Oil at the top of the tank" annotation (Placement(transformation(extent={{100,-10},{120,10}})));
equation
  plant.irradiance = if time >= 3600 and time < 5400 then 0 else 800;
  plant.q = if time >= 3600 and time < 5400 then 0.002 else 0.008;
  plant.fromTank = if time >= 3600 and time < 5700 then 0 else 1;
  plant.T_amb = 25;
  plant.q_load = if time < 600 then 0.012 else 0.005;
  plant.demand = if time < 600 then 1.5e6 else 5e5;
  connect(plant.T_supply, T_supply)
    annotation (Line(points={{22,4},{60,4},{60,0},{110,0}}, color={0,0,127}));
  annotation (
    experiment(StopTime=9000, Interval=10, Tolerance=1e-6),
    Documentation(info="<html>
<p>The field recirculates while it is cold. Plot <code>plant.tank.T</code> to see the layers fill and empty.</p>
</html>"));
end StorageCloud;
