within ThermoLoop.Circuits;
model Reservoir "An endless source or sink of liquid"
  parameter ThermoLoop.Circuits.Liquids.Liquid liquid "The liquid" annotation (choicesAllMatching=true);
  parameter ThermoLoop.Units.Pressure p(min=0) = 3e5 "Pressure";
  ThermoLoop.Interfaces.RealInput T(unit="degC", nominal=100, start=20)
    "Temperature of what it supplies" annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.FluidPort port "Its only port"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
equation
  port.p = p;
  port.h_outflow = liquid.cp*T;
  assert(T >= liquid.T_min and T <= liquid.T_max, "The liquid in " + getInstanceName() + " is at " + String(T) + " degC");
  annotation (
    Icon(graphics={
      Ellipse(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={170,210,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>An open circuit begins and ends in one.</p>
</html>"));
end Reservoir;
