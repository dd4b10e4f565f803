within ThermoLoop.Solar;
package Examples "Each collector in open loop, ready to simulate"
  extends ThermoLoop.Icons.ExamplesPackage;
  annotation (Documentation(info="<html><p>Simulate one and plot <code>T_out</code>.</p></html>"));
end Examples;
