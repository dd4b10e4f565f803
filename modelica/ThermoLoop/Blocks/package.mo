within ThermoLoop;
package Blocks "Lags and dead times"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>Each block starts in steady state, with its output equal to its
input.</p></html>"));
end Blocks;
