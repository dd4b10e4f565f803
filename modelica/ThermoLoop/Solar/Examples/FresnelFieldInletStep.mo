within ThermoLoop.Solar.Examples;
model FresnelFieldInletStep "A step of the inlet temperature through the Fresnel collector"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.Solar.FresnelField field "The plant" annotation (Placement(transformation(extent={{-20,-20},{20,20}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC") "Oil temperature at the outlet"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
equation
  field.q = 0.0102;
  field.irradiance = 916.6;
  field.T_in = if time < 300 then 210 else 220;
  field.T_amb = 25;
  connect(field.T_out, T_out) annotation (Line(points={{22,0},{110,0}}, color={0,0,127}));
  annotation (
    experiment(StopTime=1800, Interval=5, Tolerance=1e-6),
    Documentation(info="<html><p>The step reaches the outlet later than the oil that carried it,
because it must heat the wall on its way.</p></html>"));
end FresnelFieldInletStep;
