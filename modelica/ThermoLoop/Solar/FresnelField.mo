within ThermoLoop.Solar;
model FresnelField "Linear Fresnel collector after Lu and Dong 2017"
  extends ThermoLoop.Solar.Components.Tube(
    redeclare parameter ThermoLoop.Solar.Oils.Fresnel oil,
    L=220,
    A_oil=6.5e-3,
    D=0.091,
    A_wall=8.9e-4,
    T_in(start=210));

  parameter ThermoLoop.Units.Fraction eta = 0.6 "Optical efficiency (Lu and Dong 2017)";
  parameter ThermoLoop.Units.Length G(min=0) = 8.7 "Aperture (fitted to the paper's cluster centres)";
  parameter ThermoLoop.Units.Time flowDelay(min=0) = 10 "Dead time of the flow (assumed)";
  parameter Real lossFactor(min=0) = 1 "Multiplies the heat loss";

  ThermoLoop.Interfaces.RealInput q(unit="m3/s", min=0, max=0.05, nominal=0.01, start=0.008)
    "Oil flow" annotation (Placement(transformation(extent={{-140,10},{-100,50}})));
  ThermoLoop.Interfaces.RealInput irradiance(unit="W/m2", min=-50, max=1500, nominal=800, start=800)
    "Direct irradiance on the aperture" annotation (Placement(transformation(extent={{-140,60},{-100,100}})));

  ThermoLoop.Blocks.DeadTime pump(delayTime=flowDelay, n=3, u_nominal=0.01) "Flow on its way to the tube"
    annotation (Placement(transformation(extent={{-60,20},{-40,40}})));
  ThermoLoop.Units.VolumeFlowRate q_tube(nominal=0.01) "Flow through the tube";
equation
  connect(q, pump.u) annotation (Line(points={{-120,30},{-62,30}}, color={0,0,127}));
  q_tube = max(pump.y, 0);
  absorbed = eta*G*max(irradiance, 0);
  for i in 1:n loop
    m[i] = rho[i]*q_tube;
    h[i] = ThermoLoop.Solar.Components.filmCoefficient(T[i], q_tube, D);
    loss[i] = lossFactor*G*ThermoLoop.Solar.Components.lossCoefficient(T_wall[i] - T_amb)*(T_wall[i] - T_amb);
  end for;
  annotation (
    Icon(graphics={
      Line(points={{-85,-62},{-55,-78}}, color={90,110,130}, thickness=1),
      Line(points={{-40,-67},{-8,-73}}, color={90,110,130}, thickness=1),
      Line(points={{8,-73},{40,-67}}, color={90,110,130}, thickness=1),
      Line(points={{55,-78},{85,-62}}, color={90,110,130}, thickness=1),
      Line(points={{-65,45},{-70,-70},{0,-7}}, color={240,170,0}),
      Text(extent={{-30,85},{95,50}}, textString="Fresnel")}),
    Documentation(info="<html>
<p>One absorber tube above rows of flat mirrors. Per metre of tube:</p>
<pre>rho_wall c_wall A_wall dT_wall/dt = eta G I - G H (T_wall - T_amb) - pi D h (T_wall - T)
rho c (A_oil dT/dt + q(t - flowDelay) dT/dx) = pi D h (T_wall - T)</pre>
<p>The real pump gives 0.003 to 0.012 m3/s.</p>
<h4>Sources</h4>
<p>Length, efficiency and oil: X. Lu and H. Dong, <i>Application of multi-model active fault-tolerant sliding mode
predictive control in solar thermal power generation system</i>, Acta Automatica Sinica 43(7), 2017.</p>
<p>Two of the paper's figures cannot be right. Its cross-section of 0.65 m2 would hold the oil for four hours, so we
assume a hundredth of it, in a tube with a 3 mm wall. Its aperture of 0.8 m would heat the oil by 4.6 K where its data
show 40 K, so <code>G</code> is chosen to make its six cluster centres nearly steady states. The paper has no wall, loss
or dead time; we assume the correlations of <code>Field</code>.</p>
</html>"));
end FresnelField;
