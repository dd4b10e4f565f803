within ThermoLoop.Solar;
model LumpedField "ACUREX field as one heat balance: eq. 1 of Andrade et al. 2012"
  extends ThermoLoop.Solar.Components.Collector;

  parameter ThermoLoop.Solar.Oils.Acurex oil "Heat-transfer oil"
    annotation (Placement(transformation(extent={{60,60},{80,80}})));
  parameter ThermoLoop.Units.Fraction eta = 0.43 "Optical efficiency (Andrade 2012)";
  parameter ThermoLoop.Units.Length G(min=0) = 1.83 "Aperture of the mirrors (Andrade 2012)";
  parameter Real loops(min=1) = 10 "Loops in parallel (Andrade 2012)";
  parameter ThermoLoop.Units.Length L(min=0) = 172 "Length of a loop (Andrade 2012)";
  parameter ThermoLoop.Units.Length L_total(min=0) = 1751 "Length of all the tubes (Andrade 2012)";
  parameter ThermoLoop.Units.Area A_oil(min=0) = 6e-4 "Cross-section of the oil (Andrade 2012)";
  parameter ThermoLoop.Units.Time flowDelay(min=0) = 30 "Dead time of the flow (Andrade 2012)";
  parameter Real lossFactor(min=0) = 1 "Multiplies the heat loss";
  parameter Integer n(min=1) = 20 "Number of lags in the inlet's transport delay";

  ThermoLoop.Interfaces.RealInput q(unit="m3/s", min=0, max=0.05, nominal=0.01, start=0.008)
    "Oil flow through the whole field" annotation (Placement(transformation(extent={{-140,10},{-100,50}})));
  ThermoLoop.Interfaces.RealInput irradiance(unit="W/m2", min=-50, max=1500, nominal=800, start=800)
    "Direct irradiance on the aperture" annotation (Placement(transformation(extent={{-140,60},{-100,100}})));

  ThermoLoop.Blocks.DeadTime pump(delayTime=flowDelay, u_nominal=0.01) "Flow on its way to the loops"
    annotation (Placement(transformation(extent={{-60,20},{-40,40}})));
  ThermoLoop.Units.Temperature_degC T(start=200, nominal=200) "Oil at the outlet";
  ThermoLoop.Units.Power H_loss(nominal=1e5) "Heat lost by the whole field";
protected
  constant ThermoLoop.Units.VolumeFlowRate q_low = 0.001 "Below this flow the inlet loses its hold on the mean";
  Real turnover(unit="1/s") "Fillings of the tubes per second";
  ThermoLoop.Units.Temperature_degC T_past[n](each nominal=200) "Inlet temperature on its way through the tube";
  ThermoLoop.Units.Temperature_degC T_mean "Mean oil temperature";
  ThermoLoop.Units.Temperature_degC T_oil "Temperature at which the oil's properties are taken";
  Real rhoC(unit="J/(m3.K)") "Heat capacity of the oil by volume";
initial equation
  der(T) = 0;
  for i in 1:n loop
    T_past[i] = T_in;
  end for;
equation
  connect(q, pump.u) annotation (Line(points={{-120,30},{-62,30}}, color={0,0,127}));
  turnover = max(pump.y, 0)/(A_oil*loops*L);

  // Transport delay of the inlet temperature, eq. 3
  der(T_past[1]) = n*turnover*(T_in - T_past[1]);
  for i in 2:n loop
    der(T_past[i]) = n*turnover*(T_past[i - 1] - T_past[i]);
  end for;

  // Oil properties, table 1
  T_mean = T + (T_in - T)/2*ThermoLoop.Math.smoothMin(max(pump.y, 0)/q_low, 1, 0.2);
  T_oil = ThermoLoop.Math.smoothMin(T_mean, oil.T_max, 10);
  rhoC = (oil.rho0 + oil.rho1*T_oil + oil.rho2*T_oil^2)*(oil.c0 + oil.c1*T_oil);

  // Heat loss, eq. 2
  H_loss = lossFactor*ThermoLoop.Math.smoothMax(1970*(T_mean - T_amb) - 34651, 200*(T_mean - T_amb), 5000);

  // Heat balance, eq. 1
  der(T) = (eta*G*max(irradiance, 0) - H_loss/L_total)/(rhoC*A_oil) - turnover*(T - T_past[n]);
  T_out = T;
  Q_useful = rhoC*max(pump.y, 0)*(T - T_in);
  annotation (
    Icon(graphics={
      Rectangle(extent={{-40,30},{40,-30}}, lineColor={60,60,60}, fillColor={235,140,90},
        fillPattern=FillPattern.Solid, radius=10),
      Line(points={{-50,52},{-30,30}}, color={240,170,0}),
      Text(extent={{-30,85},{95,50}}, textString="lumped")}),
    Documentation(info="<html>
<pre>dT/dt  = eta G I/(rho c A_oil) - q(t - flowDelay) (T - T_in(t - d_in))/(A_oil loops L) - H_loss/(rho c A_oil L_total)
H_loss = 1970 (T_mean - T_amb) - 34651
T_mean = (T + T_in)/2</pre>
<p>The delay d_in is the time that the past flow took to fill the tubes. Here it is a chain of <code>n</code> lags
whose speed follows the flow.</p>
<p>Two changes of our own act only far from the working range. The loss is kept above 200 W/K times the temperature
difference, since eq. 2 turns negative under 17.6 K. Below 0.0012 m3/s the mean moves towards the outlet temperature,
or a stopped field would cool far below the air.</p>
<h4>Source</h4>
<p>G. A. de Andrade, D. J. Pagano, J. D. Alvarez and M. Berenguel, <i>Controle preditivo nao linear aplicado em
sistemas de geracao de energia solar</i>, XIX Congresso Brasileiro de Automatica, 2012.</p>
</html>"));
end LumpedField;
