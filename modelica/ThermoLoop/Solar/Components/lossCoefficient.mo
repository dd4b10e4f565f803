within ThermoLoop.Solar.Components;
function lossCoefficient "Heat loss per square metre of aperture and kelvin, by the ACUREX correlation"
  extends ThermoLoop.Icons.Function;
  input ThermoLoop.Units.TemperatureDifference dT "Wall temperature above the air's";
  output ThermoLoop.Units.HeatTransferCoefficient H "Loss coefficient";
algorithm
  H := ThermoLoop.Math.smoothMax(0.00249*dT - 0.06133, 0.05, 0.02);
  annotation (smoothOrder=1, Documentation(info="<html>
<pre>H = max(0.00249 dT - 0.06133, 0.05)</pre>
<p>The line is the one quoted in the ACUREX literature; we have not seen the original. It turns negative under 24.6 K,
where it would heat a cold tube. The floor is our own, and lets the tube settle at the air's temperature at night.</p>
</html>"));
end lossCoefficient;
