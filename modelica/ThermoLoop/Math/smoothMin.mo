within ThermoLoop.Math;
function smoothMin "The smaller of two values, with the corner rounded"
  extends ThermoLoop.Icons.Function;
  input Real a "One value";
  input Real b "The other";
  input Real width "The result is exact where a and b differ by more than this";
  output Real y "min(a, b), less width/4 where they are equal";
algorithm
  y := -ThermoLoop.Math.smoothMax(-a, -b, width);
  annotation (smoothOrder=1, Documentation(info="<html><p>The result is never above min(a, b).</p></html>"));
end smoothMin;
