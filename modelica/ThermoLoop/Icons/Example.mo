within ThermoLoop.Icons;
partial model Example "Icon of a model that is ready to simulate"
  annotation (Icon(graphics={
    Ellipse(extent={{-90,90},{90,-90}}, lineColor={40,120,70}, fillColor={225,245,230},
      fillPattern=FillPattern.Solid),
    Polygon(points={{-30,50},{55,0},{-30,-50},{-30,50}}, lineColor={40,120,70}, fillColor={40,120,70},
      fillPattern=FillPattern.Solid)}));
end Example;
