within ThermoLoop.Icons;
partial function Function "Icon of a function"
  annotation (Icon(graphics={
    Rectangle(extent={{-90,90},{90,-90}}, lineColor={190,90,30}, fillColor={255,240,225},
      fillPattern=FillPattern.Solid, radius=40),
    Text(extent={{-80,60},{80,-60}}, textString="f(x)", textColor={190,90,30})}));
end Function;
