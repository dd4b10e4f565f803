within ThermoLoop.Solar;
package Oils "Density and heat capacity of heat-transfer oils"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>To add an oil, extend <code>Oil</code> with its coefficients and redeclare
the plant's <code>oil</code>.</p></html>"));
end Oils;
