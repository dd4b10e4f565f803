within ThermoLoop.Interfaces;
connector RealInput = input Real "A signal that enters a model"
  annotation (
    defaultComponentName="u",
    Icon(graphics={
      Polygon(points={{-100,100},{100,0},{-100,-100},{-100,100}}, lineColor={0,0,127}, fillColor={0,0,127},
        fillPattern=FillPattern.Solid)}),
    Diagram(graphics={
      Polygon(points={{0,50},{100,0},{0,-50},{0,50}}, lineColor={0,0,127}, fillColor={0,0,127},
        fillPattern=FillPattern.Solid),
      Text(extent={{-150,100},{100,55}}, textString="%name", textColor={0,0,127})}));
