within ThermoLoop.Solar.Examples;
model EuroTroughDefocus "The trough turned away from the sun for five minutes"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.Solar.EuroTrough trough "The plant" annotation (Placement(transformation(extent={{-20,-20},{20,20}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC") "Oil temperature at the outlet"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
equation
  trough.m_flow = 2;
  trough.dni = 800;
  trough.incidence = 0.2;
  trough.focus = if time >= 300 and time < 600 then 0 else 1;
  trough.T_in = 300;
  trough.T_amb = 25;
  connect(trough.T_out, T_out) annotation (Line(points={{22,0},{110,0}}, color={0,0,127}));
  annotation (
    experiment(StopTime=1800, Interval=5, Tolerance=1e-6),
    Documentation(info="<html><p>Out of focus the outlet falls a little below the inlet, by the heat loss.</p></html>"));
end EuroTroughDefocus;
