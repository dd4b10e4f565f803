within ThermoLoop.Solar.Examples;
model FieldCloud "A five-minute cloud over the ACUREX field"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.Solar.Field field "The plant" annotation (Placement(transformation(extent={{-20,-20},{20,20}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC") "Oil temperature at the outlet"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
equation
  field.q = 0.008;
  field.irradiance = if time >= 300 and time < 600 then 100 else 800;
  field.T_in = 183;
  field.T_amb = 25;
  connect(field.T_out, T_out) annotation (Line(points={{22,0},{110,0}}, color={0,0,127}));
  annotation (
    experiment(StopTime=1800, Interval=5, Tolerance=1e-6),
    Documentation(info="<html><p>The outlet falls along a ramp, since the whole tube cools at once, and
recovers in one passage of the oil. Plot <code>field.T</code> to see the profile.</p></html>"));
end FieldCloud;
