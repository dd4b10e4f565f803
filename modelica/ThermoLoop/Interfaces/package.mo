within ThermoLoop;
package Interfaces "Connectors for signals, liquids and heat"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p>The signal connectors can be wired to those of <code>Modelica.Blocks</code>. Give each one its <code>unit</code>,
<code>min</code>, <code>max</code> and <code>nominal</code>, and each input a <code>start</code> value at which the
plant works: all of them reach the FMU's model description.</p>
</html>"));
end Interfaces;
