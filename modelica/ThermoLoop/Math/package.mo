within ThermoLoop;
package Math "Smooth stand-ins for max, min and limits"
  extends ThermoLoop.Icons.Package;
  annotation (Documentation(info="<html>
<p>The smooth functions round a corner over a stated width and are exact outside it. They have a continuous slope
and raise no events, so a solver steps through them at full speed.</p>
</html>"));
end Math;
