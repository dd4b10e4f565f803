within ThermoLoop.Icons;
partial package ExamplesPackage "Icon of a package of examples"
  extends ThermoLoop.Icons.Package;
  annotation (Icon(graphics={
    Polygon(points={{-30,35},{45,-10},{-30,-55},{-30,35}}, lineColor={40,120,70}, fillColor={40,120,70},
      fillPattern=FillPattern.Solid)}));
end ExamplesPackage;
