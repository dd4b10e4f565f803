within ThermoLoop.Solar;
model Field "ACUREX parabolic-trough field, with wall and oil temperatures along the tube"
  extends ThermoLoop.Solar.Components.Tube(
    redeclare parameter ThermoLoop.Solar.Oils.Acurex oil,
    loops=10,
    L=172,
    A_oil=6e-4,
    D=0.0254,
    A_wall=2.48e-4);

  parameter ThermoLoop.Units.Fraction eta = 0.43 "Optical efficiency (Andrade 2012)";
  parameter ThermoLoop.Units.Length G(min=0) = 1.83 "Aperture of the mirrors (Andrade 2012)";
  parameter ThermoLoop.Units.Time flowDelay(min=0) = 30 "Dead time of the flow (Andrade 2012)";
  parameter Real lossFactor(min=0) = 1 "Multiplies the heat loss";

  ThermoLoop.Interfaces.RealInput q(unit="m3/s", min=0, max=0.05, nominal=0.01, start=0.008)
    "Oil flow through the whole field" annotation (Placement(transformation(extent={{-140,10},{-100,50}})));
  ThermoLoop.Interfaces.RealInput irradiance(unit="W/m2", min=-50, max=1500, nominal=800, start=800)
    "Direct irradiance on the aperture" annotation (Placement(transformation(extent={{-140,60},{-100,100}})));

  ThermoLoop.Blocks.DeadTime pump(delayTime=flowDelay, u_nominal=0.01) "Flow on its way to the loops"
    annotation (Placement(transformation(extent={{-60,20},{-40,40}})));
  ThermoLoop.Units.VolumeFlowRate q_loop(nominal=0.001) "Flow through one loop";
equation
  connect(q, pump.u) annotation (Line(points={{-120,30},{-62,30}}, color={0,0,127}));
  q_loop = max(pump.y, 0)/loops;
  absorbed = eta*G*max(irradiance, 0);
  for i in 1:n loop
    m[i] = rho[i]*q_loop;
    h[i] = ThermoLoop.Solar.Components.filmCoefficient(T[i], q_loop, D);
    loss[i] = lossFactor*G*ThermoLoop.Solar.Components.lossCoefficient(T_wall[i] - T_amb)*(T_wall[i] - T_amb);
  end for;
  annotation (
    Icon(graphics={
      Line(points={{-80,-15},{-45,-75},{45,-75},{80,-15}}, color={90,110,130}, thickness=1, smooth=Smooth.Bezier),
      Line(points={{-55,45},{-45,-55},{0,-7}}, color={240,170,0}),
      Text(extent={{-30,85},{95,50}}, textString="ACUREX")}),
    Documentation(info="<html>
<p>The distributed collector field of the Plataforma Solar de Almeria. Its equal loops share the flow, so one stands
for all. Per metre of loop:</p>
<pre>rho_wall c_wall A_wall dT_wall/dt = eta G I - G H (T_wall - T_amb) - pi D h (T_wall - T)
rho c (A_oil dT/dt + q_loop dT/dx) = pi D h (T_wall - T)
q_loop(t) = q(t - flowDelay)/loops</pre>
<p><code>T[1]</code> to <code>T[n]</code> are the oil's temperatures from inlet to outlet. The real pump gives 0.002 to
0.012 m3/s, and the oil should rise by no more than 80 K; the model enforces neither. A negative flow or irradiance
counts as zero.</p>
<h4>Sources</h4>
<p>Length, oil cross-section, optics, oil and dead time: G. A. de Andrade, D. J. Pagano, J. D. Alvarez and
M. Berenguel, <i>Controle preditivo nao linear aplicado em sistemas de geracao de energia solar</i>, XIX Congresso
Brasileiro de Automatica, 2012. Its efficiency already allows for the unlit pipe between collectors.
The wall, the bore, h and H are values quoted in the ACUREX literature, whose originals we have not seen.</p>
</html>"));
end Field;
