within ThermoLoop.Circuits;
model Surroundings "Air or ground at a given temperature"
  ThermoLoop.Interfaces.RealInput T(unit="degC", min=-273.15, nominal=25, start=20)
    "Its temperature" annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  ThermoLoop.Interfaces.HeatPort heatPort "Takes any heat"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
equation
  heatPort.T = T + 273.15;
  assert(T > -273.15, getInstanceName() + " is below absolute zero");
  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={225,235,245}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It turns a signal in degC into the kelvin of a heat port.</p>
</html>"));
end Surroundings;
