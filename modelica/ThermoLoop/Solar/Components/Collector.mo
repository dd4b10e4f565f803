within ThermoLoop.Solar.Components;
partial model Collector "The temperature signals and the icon of every collector"
  ThermoLoop.Interfaces.RealInput T_in(unit="degC", min=-50, max=450, nominal=200, start=183)
    "Oil temperature at the inlet" annotation (Placement(transformation(extent={{-140,-50},{-100,-10}})));
  ThermoLoop.Interfaces.RealInput T_amb(unit="degC", min=-50, max=60, nominal=25, start=25)
    "Air temperature" annotation (Placement(transformation(extent={{-140,-100},{-100,-60}})));
  ThermoLoop.Interfaces.RealOutput T_out(unit="degC", nominal=200)
    "Oil temperature at the outlet" annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  ThermoLoop.Units.Power Q_useful(nominal=1e6) "Heat that the oil carries away; negative while the collector cools it";
  annotation (Icon(graphics={
    Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={235,245,255},
      fillPattern=FillPattern.Solid),
    Ellipse(extent={{-85,88},{-45,48}}, lineColor={240,170,0}, fillColor={255,210,60},
      fillPattern=FillPattern.Solid),
    Rectangle(extent={{-100,7},{0,-7}}, lineColor={40,90,180}, fillColor={40,90,180},
      fillPattern=FillPattern.Solid),
    Rectangle(extent={{0,7},{100,-7}}, lineColor={200,50,40}, fillColor={200,50,40},
      fillPattern=FillPattern.Solid),
    Text(extent={{-150,-105},{150,-145}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html><p>The model that extends this one defines <code>T_out</code> and <code>Q_useful</code>.</p></html>"));
end Collector;
