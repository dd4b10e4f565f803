within ThermoLoop.Icons;
partial record Record "Icon of a record of data"
  annotation (Icon(graphics={
    Rectangle(extent={{-90,70},{90,-70}}, lineColor={60,60,60}, fillColor={235,240,250},
      fillPattern=FillPattern.Solid),
    Line(points={{-90,25},{90,25}}, color={60,60,60}),
    Line(points={{-90,-25},{90,-25}}, color={60,60,60}),
    Line(points={{-20,70},{-20,-70}}, color={60,60,60}),
    Text(extent={{-150,120},{150,80}}, textString="%name", textColor={0,0,255})}));
end Record;
