within ThermoLoop.CFB.Components;
model HeatedVolume "Tube bank: one well-mixed volume of steam inside a heated metal wall"
  import ThermoLoop.Units;
  parameter Units.Volume V(min=1e-3) = 280 "Volume of the steam";
  parameter Real C_wall(unit="MJ/K", min=1e-3) = 130 "Heat capacity of the metal";
  parameter Real G(unit="MW/K", min=1e-3) = 30 "Conductance from the metal to the steam";
  parameter Units.SpecificEnergy_MJ h_ref = 2.75 "Typical enthalpy";
  parameter Units.Temperature_degC T_ref = 416.1 "Temperature at h_ref and 25 MPa (fit to IAPWS-IF97)";
  parameter Real dT_dh(unit="K.kg/MJ") = 157 "Rise of temperature with enthalpy (fit to IAPWS-IF97)";
  parameter Units.TemperatureDifference dT_p = 258 "Rise of temperature with sqrt(p/25 MPa) (fit to IAPWS-IF97)";

  ThermoLoop.CFB.Interfaces.Inlet inlet "Water or steam in"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  ThermoLoop.CFB.Interfaces.Outlet outlet "Steam out"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  ThermoLoop.Interfaces.RealInput Q(unit="MW") "Heat from the furnace"
    annotation (Placement(transformation(origin={0,80}, extent={{-20,-20},{20,20}}, rotation=270)));

  Units.Mass M(start=V*130/(h_ref - 1.943), nominal=3e4) "Mass of the steam";
  Units.SpecificEnergy_MJ u(start=(h_ref + 0.583)/1.3) "Specific internal energy";
  Units.Temperature_degC T_wall(start=T_ref, nominal=500) "Temperature of the metal";
  Units.Pressure_MPa p(start=30, nominal=20) "Pressure";
  Units.SpecificEnergy_MJ h(start=h_ref) "Specific enthalpy";
  Units.Temperature_degC T "Temperature of the steam";
  Real E(unit="MJ") "Energy of steam and metal";
protected
  Units.SpecificEnergy_MJ pv "Pressure times specific volume";
initial equation
  // Steady state, in an order that can be solved one unknown at a time.
  h = inlet.h + Q/max(inlet.m_flow, 1);
  outlet.m_flow = -max(inlet.m_flow, 1);
  T_wall = T + Q/G;
equation
  der(M) = inlet.m_flow + outlet.m_flow "Mass balance";
  M*der(u) = inlet.m_flow*(inlet.h - u) + outlet.m_flow*(h - u) + G*(T_wall - T) "Energy balance of the steam";
  C_wall*der(T_wall) = Q - G*(T_wall - T) "Energy balance of the metal";

  pv = flowWork(u);
  p = pv*M/V;
  h = u + pv;
  T = T_ref + dT_dh*(h - h_ref) + dT_p*(sqrt(max(p, 1e-3)/25) - 1);
  E = M*u + C_wall*T_wall;

  assert(p > 0.01, getInstanceName() + " has boiled dry. Keep the feedwater flowing.");

  inlet.p = p;
  outlet.p = p;
  outlet.h = h;
  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,60},{90,-60}}, lineColor={60,60,60}, fillColor={255,235,205},
        fillPattern=FillPattern.Solid),
      Line(points={{-90,0},{-70,0},{-55,40},{-25,-40},{0,40},{25,-40},{55,40},{70,0},{90,0}}, color={0,127,255},
        thickness=1),
      Text(extent={{-150,-70},{150,-110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<pre>dM/dt             = m_in - m_out
d(M u)/dt         = m_in h_in - m_out h + G (T_wall - T)
C_wall dT_wall/dt = Q - G (T_wall - T)</pre>
<p>Pressure and enthalpy follow from M/V and u by
<a href=\"modelica://ThermoLoop.CFB.Components.flowWork\">flowWork</a>. The steam's temperature decides how much heat
the metal stores:</p>
<pre>T = T_ref + dT_dh (h - h_ref) + dT_p (sqrt(p/25 MPa) - 1)</pre>
<p>From 12 to 32 MPa this is within 4 K of IAPWS-IF97 for the evaporator's coefficients (2.72 to 2.9 MJ/kg), and
within 8 K for the superheater's (3.25 to 3.55 MJ/kg). These are the balances behind the once-through model of
Fan et al. (2017), with the metal's temperature kept as a state.</p>
</html>"));
end HeatedVolume;
