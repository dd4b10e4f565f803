within ThermoLoop.CFB;
package Components "Furnace, water and steam path, and turbine"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>Along the steam path, a volume, which sets a pressure, alternates with a
pump, line or turbine, which sets a flow. Every component starts in steady state.</p></html>"));
end Components;
