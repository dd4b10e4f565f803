within ThermoLoop.Solar;
model EuroTrough "EuroTrough test collector of the Plataforma Solar de Almeria"
  extends ThermoLoop.Solar.Components.Tube(
    redeclare parameter ThermoLoop.Solar.Oils.Syltherm800 oil,
    L=70.8,
    D=0.066,
    A_oil=3.421e-3,
    A_wall=4.273e-4,
    T_in(start=250));

  parameter ThermoLoop.Units.Length G(min=0) = 5.76 "Aperture of the mirrors (collector data)";
  parameter ThermoLoop.Units.Fraction eta = 0.6467 "Optical efficiency at normal incidence (fitted)";
  parameter Real iam1(unit="1/rad") = 0.1115 "Linear term of the incidence-angle factor (fitted)";
  parameter Real iam2(unit="1/rad2") = 0.0357 "Quadratic term of the incidence-angle factor (fitted)";
  parameter Real loss1(unit="W/(m.K)", min=0) = 0.15 "Heat loss by conduction (assumed: an evacuated receiver)";
  parameter Real loss4(unit="W/(m.K4)", min=0) = 5.12e-10 "Heat loss by radiation (fitted)";
  parameter ThermoLoop.Units.HeatTransferCoefficient h_ref(min=0) = 650 "Film coefficient at m_ref (assumed: turbulent flow at 300 degC)";
  constant ThermoLoop.Units.MassFlowRate m_ref = 2 "Flow at which h_ref holds";

  ThermoLoop.Interfaces.RealInput m_flow(unit="kg/s", min=0, max=10, nominal=2, start=2.2)
    "Oil flow" annotation (Placement(transformation(extent={{-140,10},{-100,50}})));
  ThermoLoop.Interfaces.RealInput dni(unit="W/m2", min=-50, max=1500, nominal=800, start=800)
    "Direct normal irradiance" annotation (Placement(transformation(extent={{-140,60},{-100,100}})));
  ThermoLoop.Interfaces.RealInput incidence(unit="rad", min=-3.15, max=3.15, nominal=1, start=0.2)
    "Angle between the sun and the aperture's normal"
    annotation (Placement(transformation(origin={-40,120}, extent={{-20,-20},{20,20}}, rotation=270)));
  ThermoLoop.Interfaces.RealInput focus(unit="1", min=0, max=1, nominal=1, start=1)
    "1 while tracking the sun, 0 when turned away"
    annotation (Placement(transformation(origin={40,120}, extent={{-20,-20},{20,20}}, rotation=270)));

  ThermoLoop.Units.Fraction K "Incidence-angle factor, the cosine included";
equation
  K = min(max(cos(incidence) - iam1*abs(incidence) - iam2*incidence^2, 0), 1);
  absorbed = eta*G*K*focus*max(dni, 0);
  for i in 1:n loop
    m[i] = max(m_flow, 0);
    h[i] = h_ref*ThermoLoop.Math.smoothMax(m_flow/m_ref, 0.02, 0.02)^0.8;
    loss[i] = loss1*(T_wall[i] - T_amb) + loss4*((T_wall[i] + 273.15)^4 - (T_amb + 273.15)^4);
  end for;
  annotation (
    Icon(graphics={
      Line(points={{-80,-15},{-45,-75},{45,-75},{80,-15}}, color={90,110,130}, thickness=1, smooth=Smooth.Bezier),
      Line(points={{-55,45},{-45,-55},{0,-7}}, color={240,170,0}),
      Text(extent={{-30,85},{95,50}}, textString="EuroTrough")}),
    Documentation(info="<html>
<p>One parabolic trough, 70.8 m long, with a steel tube of 70 mm and a 2 mm wall, cooled by Syltherm 800. The balances
are those of <code>Components.Tube</code>, with</p>
<pre>absorbed = eta G K focus dni
K        = cos(incidence) - iam1 |incidence| - iam2 incidence^2
loss     = loss1 (T_wall - T_amb) + loss4 (T_wall^4 - T_amb^4)      (fourth powers in kelvin)
h        = h_ref (m_flow/m_ref)^0.8</pre>
<p>A negative flow or irradiance counts as zero, and still oil keeps 4 % of <code>h_ref</code>.</p>
<p>The four fitted parameters come from <code>thermoloop fit</code> on the outlet temperature measured on 4 July 2016
by R. Dickes and co-authors (SFERA II campaign). That day spans incidence angles up to 1.06 rad and inlets up to
305 degC. The factor K includes the loss at the collector's end, and <code>eta</code> the soiling of that day.</p>
</html>"));
end EuroTrough;
