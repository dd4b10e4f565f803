within ThermoLoop.Math;
function smoothMax "The larger of two values, with the corner rounded"
  extends ThermoLoop.Icons.Function;
  input Real a "One value";
  input Real b "The other";
  input Real width "The result is exact where a and b differ by more than this";
  output Real y "max(a, b), plus width/4 where they are equal";
algorithm
  y := max(a, b) + max(width - abs(a - b), 0)^2/(4*width);
  annotation (smoothOrder=1, Documentation(info="<html><p>A parabola joins the two straight lines. The result is
never below max(a, b).</p></html>"));
end smoothMax;
