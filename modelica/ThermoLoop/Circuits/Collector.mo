within ThermoLoop.Circuits;
model Collector "Parallel loops of parabolic troughs, by default the ACUREX field"
  extends ThermoLoop.Circuits.Duct(dp_nominal=1e5);
  parameter ThermoLoop.Units.Fraction eta = 0.43 "Optical efficiency (Andrade 2012)";
  parameter ThermoLoop.Units.Length G(min=0) = 1.83 "Aperture of the mirrors (Andrade 2012)";
  parameter ThermoLoop.Units.Length L(min=1e-3) = 172 "Length of a loop (Andrade 2012)";
  parameter Real loops(min=1) = 10 "Loops in parallel (Andrade 2012)";
  parameter ThermoLoop.Units.Area A(min=1e-8) = 6e-4 "Cross-section of the liquid (Andrade 2012)";
  parameter Real C_wall(unit="J/(m.K)", min=0) = 1064 "Heat capacity of a metre of wall, as in Solar.Field";
  parameter ThermoLoop.Units.HeatTransferCoefficient U(min=1e-9) = 0.42
    "Heat loss per square metre of aperture and kelvin, as in Solar.Field at 220 degC";
  ThermoLoop.Interfaces.RealInput irradiance(unit="W/m2", min=-50, max=1500, nominal=800, start=800)
    "Direct irradiance on the aperture" annotation (Placement(transformation(extent={{-140,50},{-100,90}})));
  ThermoLoop.Interfaces.HeatPort heatPort "The air. Left open, no heat is lost"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));
  ThermoLoop.Units.Power absorbed "Sunlight absorbed by all the loops";
equation
  C = (liquid.rho*liquid.cp*A + C_wall)*L*loops;
  absorbed = eta*G*L*loops*max(irradiance, 0);
  for i in 1:n loop
    Q[i] = (absorbed + U*G*L*loops*(heatPort.T - 273.15 - T[i]))/n;
  end for;
  heatPort.Q_flow = U*G*L*loops*(heatPort.T - 273.15 - sum(T)/n);
  assert(irradiance <= 1500, "The irradiance on " + getInstanceName() + " exceeds 1500 W/m2", AssertionLevel.warning);
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={235,245,255}, fillPattern=FillPattern.Solid),
      Ellipse(extent={{-85,88},{-45,48}}, lineColor={60,60,60}, fillColor={255,210,60}, fillPattern=FillPattern.Solid),
      Line(points={{-80,-15},{-45,-75},{45,-75},{80,-15}}, color={90,110,130}, smooth=Smooth.Bezier),
      Rectangle(extent={{-100,7},{100,-7}}, lineColor={60,60,60}, fillColor={200,50,40}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>The wall has the temperature of the liquid. A negative irradiance counts as zero.</p>
</html>"));
end Collector;
