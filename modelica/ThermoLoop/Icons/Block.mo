within ThermoLoop.Icons;
partial block Block "A white box with the instance's name above it"
  annotation (Icon(graphics={
    Rectangle(extent={{-100,100},{100,-100}}, lineColor={60,60,60}, fillColor={255,255,255},
      fillPattern=FillPattern.Solid),
    Text(extent={{-150,145},{150,105}}, textString="%name", textColor={0,0,255})}));
end Block;
