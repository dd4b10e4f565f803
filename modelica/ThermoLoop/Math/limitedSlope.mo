within ThermoLoop.Math;
function limitedSlope "A mean of two differences that is zero at a peak, after van Albada"
  extends ThermoLoop.Icons.Function;
  input Real a "The difference on one side";
  input Real b "That on the other";
  input Real small "Differences below this count as none";
  output Real y "Close to the smaller one, or zero if their signs differ";
algorithm
  y := max(a*b, 0)*(a + b)/(a^2 + b^2 + small^2);
  annotation (
    Documentation(info="<html>
<p>G. D. van Albada, B. van Leer and W. W. Roberts, Astronomy and Astrophysics 108, 1982.</p>
</html>"));
end limitedSlope;
