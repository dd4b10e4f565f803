within ThermoLoop.Math;
function smoothLimit "A value held between two limits, with the corners rounded"
  extends ThermoLoop.Icons.Function;
  input Real x "Value";
  input Real lower "Lower limit";
  input Real upper "Upper limit";
  input Real width "The result is x where x is more than this inside both limits";
  output Real y "Limited value";
algorithm
  y := ThermoLoop.Math.smoothMin(ThermoLoop.Math.smoothMax(x, lower, width), upper, width);
  annotation (smoothOrder=1, Documentation(info="<html><p>Keep <code>width</code> under half the distance between
the limits.</p></html>"));
end smoothLimit;
