within ThermoLoop.Icons;
partial package Package "Icon of a package"
  annotation (Icon(graphics={
    Rectangle(extent={{-90,80},{-10,50}}, lineColor={150,110,40}, fillColor={235,190,100},
      fillPattern=FillPattern.Solid, radius=10),
    Rectangle(extent={{-90,60},{90,-80}}, lineColor={150,110,40}, fillColor={250,225,165},
      fillPattern=FillPattern.Solid, radius=10)}));
end Package;
