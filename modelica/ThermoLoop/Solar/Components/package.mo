within ThermoLoop.Solar;
package Components "Parts that the collectors share"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>A new collector extends <code>Tube</code> and supplies its four open
quantities. <code>ThermoLoop.Solar.Field</code> shows how.</p></html>"));
end Components;
