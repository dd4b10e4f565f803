within;
package ThermoLoop "Thermal plants for control studies"
  extends ThermoLoop.Icons.Package;
  annotation (
    version="0.1.0",
    Documentation(info="<html>
<p>Solar collector fields, a BioGrate biomass boiler, a circulating fluidised bed unit and a house, written to be exported
as FMUs and controlled from outside. <code>Circuits</code> has components from which to draw further plants. The
library needs no other library; its connectors can be wired to those of the Modelica Standard Library.</p>
<p>Each parameter says where its value comes from: a paper, a fit to named data, or our own assumption.
Each plant has a runnable example in its <code>Examples</code> package.</p>
</html>"));
end ThermoLoop;
