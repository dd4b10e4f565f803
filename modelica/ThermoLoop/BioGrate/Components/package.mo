within ThermoLoop.BioGrate;
package Components "Grate, furnace and drum"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html><p>Each component holds two of the paper's six states. The bed's height and
the drum's pressure start at given values, and the other four in steady state.</p></html>"));
end Components;
