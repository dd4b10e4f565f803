within ThermoLoop.Solar.Components;
function filmCoefficient "Heat transfer from the wall to the oil, by the ACUREX correlation"
  extends ThermoLoop.Icons.Function;
  input ThermoLoop.Units.Temperature_degC T "Oil temperature";
  input ThermoLoop.Units.VolumeFlowRate q "Flow through one tube";
  input ThermoLoop.Units.Length D "Bore";
  output ThermoLoop.Units.HeatTransferCoefficient h "Film coefficient";
protected
  Real x "Temperature in degC, held within the correlation's range";
  Real flowRate "Flow in m3/s, held above that of still oil";
algorithm
  x := ThermoLoop.Math.smoothLimit(T, 100, 320, 5);
  flowRate := ThermoLoop.Math.smoothMax(q, 5e-6, 5e-6);
  h := (2.17e6 + x*(-5.01e4 + x*(453 + x*(-1.64 + x*2.1e-3))))*flowRate^0.8*(0.0254/D)^1.8;
  annotation (smoothOrder=1, Documentation(info="<html>
<pre>h = (2.17e6 - 5.01e4 T + 453 T^2 - 1.64 T^3 + 2.1e-3 T^4) q^0.8 (0.0254/D)^1.8</pre>
<p>The polynomial is the one quoted in the ACUREX literature for a bore of 0.0254 m and 100 to 320 degC; we have not
seen the original. Three things are our own. The last factor carries it to other bores as the Dittus-Boelter relation
would. The temperature is held within the valid range. The flow is held above 0.005 l/s, which leaves still oil about
the coefficient of laminar flow.</p>
</html>"));
end filmCoefficient;
