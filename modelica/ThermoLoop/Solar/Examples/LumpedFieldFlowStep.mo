within ThermoLoop.Solar.Examples;
model LumpedFieldFlowStep "A flow step from the nominal point of Andrade et al. 2012"
  extends ThermoLoop.Icons.Example;
  ThermoLoop.Solar.LumpedField field "The plant" annotation (Placement(transformation(extent={{-20,-20},{20,20}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC") "Oil temperature at the outlet"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
equation
  field.q = if time < 300 then 0.009 else 0.007;
  field.irradiance = 674.75;
  field.T_in = 183.03;
  field.T_amb = 28.02;
  connect(field.T_out, T_out) annotation (Line(points={{22,0},{110,0}}, color={0,0,127}));
  annotation (
    experiment(StopTime=1800, Interval=5, Tolerance=1e-6),
    Documentation(info="<html><p>Less flow heats the outlet, after the dead time, with a time constant
of about 130 s.</p></html>"));
end LumpedFieldFlowStep;
