within ThermoLoop.CFB.Components;
model SteamLine "Pressure drop between the separator and the turbine"
  import ThermoLoop.Units;
  parameter Units.Pressure_MPa dp_rated(min=1e-3) = 1.6 "Drop at rated flow (Fan: 5.2 % of the separator's pressure)";
  parameter Units.MassFlowRate m_rated(min=1) = 527.8 "Rated flow (Yang 2022, Table 2)";

  ThermoLoop.CFB.Interfaces.Inlet inlet "Steam in"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  ThermoLoop.CFB.Interfaces.Outlet outlet "Steam out"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
equation
  inlet.m_flow = m_rated*(inlet.p - outlet.p)/dp_rated;
  outlet.m_flow = -inlet.m_flow "Mass balance";
  outlet.h = inlet.h "Energy balance";
  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,25},{90,-25}}, lineColor={60,60,60}, fillColor={215,235,255},
        fillPattern=FillPattern.HorizontalCylinder),
      Text(extent={{-150,-40},{150,-80}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html><pre>p_in - p_out = dp_rated m/m_rated</pre>
<p>Friction grows as flow squared over density. Under sliding pressure the density rises with the flow, which leaves
a straight line.</p></html>"));
end SteamLine;
