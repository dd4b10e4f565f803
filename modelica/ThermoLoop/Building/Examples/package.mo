within ThermoLoop.Building;
package Examples "Models that are ready to simulate"
  extends ThermoLoop.Icons.ExamplesPackage;
  annotation (Documentation(info="<html><p>Open one and simulate it.</p></html>"));
end Examples;
