within ThermoLoop;
package Circuits "Components from which to draw a liquid circuit"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p>The liquid is incompressible. A <code>Pump</code> sets the flow of each loop, a <code>ThreeWayValve</code> divides
it, and a <code>Tank</code> or a <code>Reservoir</code> sets the pressure. Give every component of a circuit the same
<code>liquid</code>. All of them keep their energy balance through zero and reversed flow, and stop the run when the
liquid leaves its range of temperature. <code>Solar.StorageField</code> is drawn from them.</p>
</html>"));
end Circuits;
